import { FormatError, InputError } from "../errors.js";
import type { Manifest } from "../formats/manifest.js";
import { Names } from "../formats/names.js";
import { digest } from "../formats/tags.js";
import { StorageService } from "../gen/starpir/v1/storage_pb.js";
import { stream, type Line } from "./calls.js";
import type { Channels } from "./channels.js";
import type { Deadline } from "./deadline.js";
import { shuffled } from "./fanout.js";
import { count, tooMany } from "./faults.js";

// How long one node has to deliver the list before the next is asked as well.
const HEDGE_SECONDS = 0.25;
const HEDGE_BYTES_PER_SECOND = 10e6;

/**
 * A folder's whole list, from whichever node first delivers it. `holders` go first, and it stops
 * once more than `budget` nodes lack the version.
 */
export async function fetchNames(
  channels: Channels,
  deadline: Deadline,
  manifest: Manifest,
  holders: readonly number[],
  budget: number,
): Promise<Names> {
  const { folder, params } = manifest;
  if (!folder)
    throw new InputError(`'${manifest.name}' is a table, and its keys are not listed. Use lookup.`);
  const size = Number(folder.namesBytes);

  const ask = async (line: Line) => {
    const packed = new Uint8Array(size);
    let filled = 0;
    await stream(
      line,
      StorageService.method.getNames,
      [{ manifest: manifest.signed }],
      ({ data }) => {
        if (!data.length || filled + data.length > size) {
          throw new FormatError("it sent an empty message, or more than was announced", "length");
        }
        packed.set(data, filled);
        filled += data.length;
      },
    );
    if (filled < size) throw new FormatError("its list of names ended early", "length");
    if (!digest("names", packed).equals(folder.namesDigest)) {
      throw new FormatError("its list of names does not match the manifest", "digest");
    }
    return packed;
  };

  return channels.fanOut(deadline, ask, async (fanout) => {
    const waiting = [...new Set([...holders, ...shuffled(params.nodes)])];
    while ((waiting.length || fanout.pending.size) && count(fanout.faults, "gone") <= budget) {
      fanout.start(waiting.splice(0, 1));
      await fanout.wait(deadline.within(HEDGE_SECONDS + size / HEDGE_BYTES_PER_SECOND));
      for (const packed of fanout.replies.values()) return new Names(packed, manifest.slotCount);
    }
    throw tooMany(fanout.faults, budget, "No node delivered the list of names");
  });
}
