import { FormatError, InputError } from "../errors.js";
import type { Manifest } from "../formats/manifest.js";
import { Names } from "../formats/names.js";
import { digest } from "../formats/tags.js";
import { StorageService } from "../gen/starpir/v1/storage_pb.js";
import { stream, type Line } from "../transport/calls.js";
import type { Deadline } from "../transport/deadline.js";
import { count, tooMany } from "../transport/faults.js";
import type { Network } from "./network.js";

// How long one node has to deliver the list before the next is asked as well.
const HEDGE_SECONDS = 0.25;
const HEDGE_BYTES_PER_SECOND = 10e6;

/** A folder's whole list, from whichever node first delivers it. `responsive` ones go first. */
export async function fetchNames(
  network: Network,
  deadline: Deadline,
  manifest: Manifest,
  responsive: readonly number[],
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

  return network.fanOut(deadline, ask, async (fanout) => {
    const waiting = [...new Set([...responsive, ...params.nodes])];
    while (
      (waiting.length || fanout.pending.size) &&
      count(fanout.faults, "gone") <= params.spare
    ) {
      fanout.start(waiting.splice(0, 1));
      await fanout.wait(deadline.within(HEDGE_SECONDS + size / HEDGE_BYTES_PER_SECOND));
      for (const packed of fanout.replies.values()) return new Names(packed, manifest.slotCount);
    }
    throw tooMany(fanout.faults, params, "No node delivered the list of names");
  });
}
