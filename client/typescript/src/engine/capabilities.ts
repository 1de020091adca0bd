/** Whether the servers take grouped and narrowed requests, and charge a call whole. */

import { PROTOCOL } from "../formats/shape.js";
import { StorageService } from "../gen/starpir/v1/storage_pb.js";
import type { BeaconCaller } from "../transport/beacon.js";
import { unary, type Line } from "../transport/calls.js";
import type { Channels } from "../transport/channels.js";
import { Deadline } from "../transport/deadline.js";
import { retriedAfresh } from "../transport/retry.js";

const REMEMBER_SECONDS = 60;
// Once enough nodes have replied for a retrieval, the others get this long.
const STRAGGLER_SECONDS = 0.25;

type Servers = "nodes" | "beacon";

/**
 * Each finding comes before any query is drawn, and rests on what the servers say alone. A bad
 * node can claim to be old. That makes calls dearer, and tells it nothing.
 */
export class Capabilities {
  readonly #findings = new Map<Servers, { current: boolean; until: Deadline }>();

  forget(): void {
    this.#findings.clear();
  }

  /** Whether no node says that it is old. `needed` nodes are waited for. */
  nodesCurrent(channels: Channels, needed: number, deadline: Deadline): Promise<boolean> {
    const ask = (line: Line) =>
      retriedAfresh(line, (each) => unary(each, StorageService.method.getStatus, {}));
    return this.#find("nodes", () =>
      channels.fanOut(deadline, ask, async (fanout) => {
        fanout.start(channels.cluster.params.nodes);
        while (fanout.pending.size && fanout.replies.size < needed) await fanout.wait();
        await fanout.finish(deadline.within(STRAGGLER_SECONDS));
        return [...fanout.replies]
          .filter(([, { status }]) => (status?.protocol ?? 0) < PROTOCOL)
          .map(([node]) => `node ${node}`);
      }),
    );
  }

  beaconCurrent(beacon: BeaconCaller, deadline: Deadline): Promise<boolean> {
    return this.#find("beacon", async () => {
      const { status } = await beacon.account(deadline, []);
      return (status?.protocol ?? 0) < PROTOCOL ? ["the beacon"] : [];
    });
  }

  async #find(servers: Servers, findOld: () => Promise<string[]>): Promise<boolean> {
    const known = this.#findings.get(servers);
    if (known && !known.until.passed) return known.current;
    const old = await findOld();
    if (old.length) {
      process.emitWarning(
        `An earlier release runs on ${old.sort().join(", ")}, so batches are not grouped and ` +
          "cover has no effect. Ask for an upgrade.",
      );
    }
    this.#findings.set(servers, { current: !old.length, until: Deadline.after(REMEMBER_SECONDS) });
    return !old.length;
  }
}
