import { InputError } from "../errors.js";
import * as limits from "../limits.js";
import { SEED_BYTES, type Grouping } from "../scheme/groups.js";
import { columnsOf, largestBatch, mostGroups, type Extent } from "../scheme/layout.js";
import type { Params } from "../scheme/params.js";

/** Servers that report this take extended shapes, and the beacon charges a call whole. */
export const PROTOCOL = 2;

/** The part of an answer that one message holds. */
export type Chunk = Readonly<Record<"top" | "height" | "left" | "width", number>>;

type Counts = Record<"t" | "b" | "r" | "batch" | "tables" | "groups", number>;

/** `narrowed` says that the extent's `slotBytes` is not the manifest's. */
type Extensions = Partial<Omit<Grouping, "tables">> & { readonly narrowed?: boolean };

/** The sizes of one request's queries and answers, which every party works out alike. */
export class Shape implements Grouping {
  readonly params: Params;
  readonly groups: number;
  readonly seed: Uint8Array;
  /** Whether only servers of the present protocol take it. */
  readonly extended: boolean;
  readonly rows: number;
  readonly columns: number;
  readonly queryBytes: number;
  readonly answerBytes: number;
  readonly paddedBytes: number;
  readonly message: Counts & { seed: Uint8Array; slotBytes: bigint };

  /** With one group, a table is one item. */
  constructor(
    extent: Extent,
    readonly tables: number,
    { groups = 1, seed = new Uint8Array(), narrowed = false }: Extensions = {},
  ) {
    const [{ params, slots, slotBytes }, most] = [extent, largestBatch(extent)];
    if (tables < 1 || tables > most) {
      throw new InputError(
        `With these parameters and ${slots} slots, a request takes at most ${most} items, not ` +
          `${tables}. Split the dataset, or choose other parameters with \`starpir plan\`.`,
      );
    }
    const seeded = groups > 1 && (tables > 1 || seed.length > 0);
    if (
      seed.length !== (seeded ? SEED_BYTES : 0) ||
      (groups > 1 && tables * groups > mostGroups(extent))
    ) {
      throw new InputError("The request has too many groups, or a seed that does not suit them.");
    }
    const { k, t, b, r, L, S } = params;
    [this.params, this.groups, this.seed] = [params, groups, seed];
    this.extended = groups > 1 || narrowed;
    this.rows = tables * groups * S;
    this.columns = columnsOf(extent);
    this.queryBytes = tables * S * slots * L;
    this.answerBytes = this.rows * this.columns;
    this.paddedBytes = tables * groups * k * L * this.columns;
    // With no batch, a server that does not know the other fields refuses the request.
    const counts = this.extended
      ? { batch: 0, tables, groups }
      : { batch: tables, tables: 0, groups: 0 };
    this.message = { t, b, r, ...counts, seed, slotBytes: BigInt(narrowed ? slotBytes : 0) };
  }

  /** Groups are many and narrow, so their answers are cut into rows, and others into columns. */
  *chunks(): Generator<Chunk, undefined> {
    const { rows, columns } = this;
    const [down, across] =
      this.groups > 1
        ? [Math.floor(limits.CHUNK_BYTES / columns), columns]
        : [rows, Math.floor(limits.CHUNK_BYTES / rows / 64) * 64];
    for (let top = 0; top < rows; top += down) {
      const height = Math.min(down, rows - top);
      for (let left = 0; left < columns; left += across)
        yield { top, height, left, width: Math.min(across, columns - left) };
    }
  }
}
