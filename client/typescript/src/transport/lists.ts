/** The lists that a manifest binds: names, sizes and history. A client always has them whole. */

import { FormatError } from "../errors.js";
import type { Manifest } from "../formats/manifest.js";
import { digest } from "../formats/tags.js";
import { StorageService } from "../gen/starpir/v1/storage_pb.js";
import { stream, type Line } from "./calls.js";
import type { Channels } from "./channels.js";
import type { Deadline } from "./deadline.js";
import { shuffled } from "./fanout.js";
import { count, tooMany } from "./faults.js";
import { unlessLost } from "./retry.js";

// How long one node has to deliver the list before the next is asked as well.
const HEDGE_SECONDS = 0.25;
const HEDGE_BYTES_PER_SECOND = 10e6;

export interface BoundList {
  readonly manifest: Manifest;
  readonly kind: "names" | "sizes" | "history";
  readonly size: number;
  readonly digest: Uint8Array;
  /** An earlier history, which this one is likely to begin with. */
  readonly known?: Uint8Array;
}

/**
 * From whichever node first delivers it. `holders` go first, and it stops once more than `budget`
 * nodes lack the version.
 */
export async function fetchList(
  channels: Channels,
  deadline: Deadline,
  list: BoundList,
  holders: readonly number[],
  budget: number,
): Promise<Uint8Array> {
  const { manifest, kind, size, known = new Uint8Array() } = list;
  const matches = (packed: Uint8Array) => digest(kind, packed).equals(list.digest);
  if (known.length >= size && matches(known.subarray(0, size))) return known.subarray(0, size);

  const ask = async (line: Line) => {
    if (known.length && known.length < size) {
      const grown = await read(line, list, known);
      if (matches(grown)) return grown;
    }
    const packed = await read(line, list, new Uint8Array());
    if (matches(packed)) return packed;
    throw new FormatError(`its list of ${kind} does not match the manifest`, "digest");
  };

  const started = performance.now();
  const asking = (line: Line) => unlessLost(line, ask, started, size);
  return channels.fanOut(deadline, asking, async (fanout) => {
    const waiting = [...new Set([...holders, ...shuffled(manifest.params.nodes)])];
    while ((waiting.length || fanout.pending.size) && count(fanout.faults, "gone") <= budget) {
      fanout.start(waiting.splice(0, 1));
      await fanout.wait(deadline.within(HEDGE_SECONDS + size / HEDGE_BYTES_PER_SECOND));
      for (const packed of fanout.replies.values()) return packed;
    }
    throw tooMany(fanout.faults, budget, `No node delivered the list of ${kind}`);
  });
}

/** `start`, and what the node says comes after it. */
async function read(
  line: Line,
  { manifest, kind, size }: BoundList,
  start: Uint8Array,
): Promise<Uint8Array> {
  const packed = new Uint8Array(size);
  packed.set(start);
  let filled = start.length;
  const request = {
    manifest: manifest.signed,
    sizes: kind === "sizes",
    historyFrom: kind === "history" ? filled : undefined,
  };
  await stream(line, StorageService.method.getNames, [request], ({ data }) => {
    if (!data.length || filled + data.length > size) {
      throw new FormatError("it sent an empty message, or more than was announced", "length");
    }
    packed.set(data, filled);
    filled += data.length;
  });
  if (filled < size) throw new FormatError(`its list of ${kind} ended early`, "length");
  return packed;
}
