import { InputError } from "../errors.js";
import * as limits from "../limits.js";
import type { Params } from "../scheme/params.js";

/** How many items fit in one request; 0 if not even one does. */
export function largestBatch({ S, L }: Params, slots: number): number {
  return Math.floor(
    Math.min(
      limits.MAX_BATCH,
      limits.MAX_ANSWER_ROWS / S,
      limits.MAX_QUERY_BYTES / (S * L * slots),
    ),
  );
}

/** The sizes of one request's queries and answers, which every party works out alike. */
export class Shape {
  readonly rows: number;
  readonly columns: number;
  readonly queryBytes: number;
  readonly answerBytes: number;
  readonly paddedBytes: number;

  constructor(
    readonly params: Params,
    readonly batch: number,
    slots: number,
    slotBytes: number,
  ) {
    const most = largestBatch(params, slots);
    if (batch < 1 || batch > most) {
      throw new InputError(
        `With these parameters and ${slots} slots, a request takes at most ${most} items, not ` +
          `${batch}. Split the dataset, or choose other parameters with \`starpir plan\`.`,
      );
    }
    this.rows = batch * params.S;
    this.columns = Math.ceil(slotBytes / (params.k * params.L));
    this.queryBytes = this.rows * slots * params.L;
    this.answerBytes = this.rows * this.columns;
    this.paddedBytes = batch * params.k * params.L * this.columns;
  }

  get message(): { t: number; b: number; r: number; batch: number } {
    const { t, b, r } = this.params;
    return { t, b, r, batch: this.batch };
  }

  /** The columns in the message of an answer that starts at column `first`; 0 after the last. */
  chunkAt(first: number): number {
    return Math.min(this.columns - first, Math.floor(limits.CHUNK_BYTES / this.rows / 64) * 64);
  }
}
