/** Asks the nodes which versions they have, and stops as soon as the replies settle it. */

import { FormatError } from "../errors.js";
import { MAX_FORMAT, type Manifest } from "../formats/manifest.js";
import { StorageService } from "../gen/starpir/v1/storage_pb.js";
import { MAX_DATASETS } from "../limits.js";
import { stream, unary, type Line } from "../transport/calls.js";
import type { Deadline } from "../transport/deadline.js";
import { count, tooMany } from "../transport/faults.js";
import type { Network } from "./network.js";

// How long the other nodes get once the replies are all that can be counted on.
const PATIENCE_SECONDS = 1;

/** Replies from 2b+r+1 nodes, of which one at least is honest and up to date. */
function survey<Reply>(
  network: Network,
  deadline: Deadline,
  ask: (line: Line) => Promise<Reply>,
  useful: (reply: Reply) => boolean,
): Promise<Map<number, Reply>> {
  const { params } = network.cluster;
  return network.fanOut(deadline, ask, async (fanout) => {
    const { replies, faults, pending } = fanout;
    fanout.start(params.nodes);
    let patience: Deadline | undefined;
    for (;;) {
      await fanout.wait(patience);
      const heard = replies.size + count(faults, "gone");
      const found = [...replies.values()].some(useful);
      if (heard > params.spare && (found || !replies.size)) return replies;
      if (heard >= Math.min(params.K, params.spare + 1)) {
        patience ??= deadline.within(PATIENCE_SECONDS);
        if (!pending.size || patience.passed) return replies;
      } else if (!pending.size || count(faults, "denied") > params.spare) {
        throw tooMany(faults, params, "Too few nodes answered");
      }
    }
  });
}

/** The nodes' newest manifests of one dataset. It waits a little longer for a `useful` one. */
export function offers(
  network: Network,
  deadline: Deadline,
  dataset: string,
  useful: (manifest: Manifest) => boolean,
): Promise<Map<number, Manifest>> {
  const ask = async (line: Line) => {
    const reply = await unary(line, StorageService.method.getManifest, { dataset });
    return network.manifest(reply.manifest, dataset);
  };
  return survey(network, deadline, ask, useful);
}

/** The nodes' newest manifests of every dataset. */
export async function listings(network: Network, deadline: Deadline): Promise<Manifest[]> {
  const ask = async (line: Line) => {
    const found = new Map<string, Manifest>();
    await stream(line, StorageService.method.listDatasets, [{ maxFormat: MAX_FORMAT }], (reply) => {
      const manifest = network.manifest(reply.manifest);
      if (found.has(manifest.name) || found.size >= MAX_DATASETS) {
        throw new FormatError("it listed a dataset twice, or too many");
      }
      found.set(manifest.name, manifest);
    });
    return [...found.values()];
  };
  return [...(await survey(network, deadline, ask, () => true)).values()].flat();
}
