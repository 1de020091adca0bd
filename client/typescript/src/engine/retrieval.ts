/** A retrieval, in the steps of docs/protocol.md. The sixth, opening, is left to the dataset. */

import type { Manifest } from "../formats/manifest.js";
import { infoOf } from "../results.js";
import type { Line } from "../transport/calls.js";
import { getManifest } from "../transport/holdings.js";
import type { CachedVersion } from "./cache.js";
import { Call } from "./call.js";
import { historyOf } from "./lists.js";
import type { Options } from "./options.js";
import type { Outcome } from "./outcome.js";
import { place, plan, type Targets } from "./planning.js";
import { Request } from "./request.js";
import type { Session } from "./session.js";
import { clock, noteFaults } from "./stats.js";

// An audit may use all its time in waiting. Decoding then gets this part of it again.
const AUDIT_DECODING = 0.25;

type Locate<Found> = (call: Call, version: CachedVersion) => Found | Promise<Found>;

type Attempt<Found> = Pick<Outcome, "requests" | "keys"> & {
  readonly call: Call;
  readonly manifest: Manifest;
  readonly targets: Found;
};

/** The outcome, and what `locate` found in the version that was read. */
export async function retrieve<Found extends Targets>(
  session: Session,
  dataset: string,
  options: Options,
  locate: Locate<Found>,
): Promise<[Outcome, Found]> {
  const done = await (options.audit ? audit : read)(session, dataset, options, locate);
  const [{ manifest, targets, requests, keys }, { deadline, stats }] = [done, done.call];
  options.progress?.(stats.expected, stats.expected);
  const allowed = deadline.left + clock() - stats.started;
  const decodingSeconds = Math.max(deadline.left, AUDIT_DECODING * allowed);
  const { indices, cover } = targets;
  const info = infoOf(manifest);
  return [{ info, indices, keys, cover, requests, decodingSeconds, stats }, targets];
}

async function read<Found extends Targets>(
  session: Session,
  dataset: string,
  options: Options,
  locate: Locate<Found>,
): Promise<Attempt<Found>> {
  const call = new Call(session, dataset, options);
  // 1. Choose a version.
  const done = await call.onNewest((version) => attempt(call, version, locate), true);
  session.shun([...call.stats.lying, ...call.stats.faults.keys(), ...call.stats.stragglers]);
  return done;
}

async function attempt<Found extends Targets>(
  call: Call,
  version: CachedVersion,
  locate: Locate<Found>,
): Promise<Attempt<Found>> {
  const { manifest } = version;
  // 2. Find the slots.
  const targets = await locate(call, version);
  const history = await historyOf(call, version);
  const planned = await plan(call, manifest, targets);
  const [requests, keys] = [[] as Outcome["requests"][number][], [] as Uint8Array[]];
  let end = 0;
  for (const layout of planned.layouts) {
    const part = [end, (end += layout.items)];
    // 3. Build the queries.
    const { shape, placed } = place(planned, layout, targets.indices.slice(...part));
    const request = new Request(call, manifest, history, shape, placed);
    // 4. Buy a ticket, and the keys of sealed items.
    if (manifest.mode !== "plain")
      keys.push(...(await request.buyTicket(targets.labels.slice(...part), planned.bill)));
    // 5. Send the queries, decode the answers and verify the slots.
    if (call.options.audit) {
      // A hung node must not use up the time of the requests that are still to come.
      const left = planned.layouts.length - requests.length;
      requests.push(await request.gatherAll(call.deadline.left / (left + Number(left > 1))));
    } else requests.push(await request.gatherUntilVerified());
  }
  return { call, manifest, targets, requests, keys };
}

/** Hangs up with nothing decoded, so that no server can tell whether the result verifies. */
async function audit<Found extends Targets>(
  session: Session,
  dataset: string,
  options: Options,
  locate: Locate<Found>,
): Promise<Attempt<Found>> {
  const done = await session.withSeparateChannels((channels) => {
    const call = new Call(session, dataset, options, channels);
    // Choosing a version stops at the first replies; an audit reads everyone's manifest.
    const ask = (line: Line) => getManifest(channels.cluster, line, dataset);
    return channels.fanOut(call.deadline, ask, async (manifests) => {
      manifests.start(channels.cluster.params.nodes);
      const gathered = await call.onNewest((version) => attempt(call, version, locate));
      await manifests.finish();
      const forged = [...manifests.faults].filter(([, { kind }]) => kind === "wrong");
      noteFaults(call.stats, new Map(forged));
      return gathered;
    });
  });
  session.shun(done.call.stats.faults.keys());
  return done;
}
