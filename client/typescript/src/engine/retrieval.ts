/** A retrieval, in the steps of docs/protocol.md. The sixth, opening, is left to the dataset. */

import { InputError } from "../errors.js";
import type { Manifest } from "../formats/manifest.js";
import { largestBatch, Shape } from "../formats/shape.js";
import { GIB, MAX_REQUEST_MEMORY } from "../limits.js";
import type { Report } from "../results.js";
import type { Line } from "../transport/calls.js";
import { Deadline } from "../transport/deadline.js";
import { getManifest } from "../transport/holdings.js";
import type { CachedVersion } from "./cache.js";
import { Call } from "./call.js";
import { trust, type Options } from "./options.js";
import { Request } from "./request.js";
import type { Session } from "./session.js";

// The default timeout grows by a second for this many bytes of traffic.
const SLOW_BYTES_PER_SECOND = 2e6;
// An audit may use all its time in waiting. Decoding then gets this part of it again.
const AUDIT_DECODING = 0.25;

/** For each item, its slot and the label that its key is derived from if it is sealed. */
export interface Targets {
  readonly indices: readonly number[];
  readonly labels: readonly string[];
}

/** The verified content of each target and, if they are sealed, its key. */
export interface Retrieved {
  readonly manifest: Manifest;
  readonly contents: readonly Uint8Array[];
  readonly keys: readonly Uint8Array[];
  readonly report: Report;
}

type Locate = (call: Call, version: CachedVersion) => Targets | Promise<Targets>;

interface Attempt {
  readonly call: Call;
  readonly manifest: Manifest;
  readonly requests: Request[];
  /** The decoding that an audit puts off. */
  readonly unverified: ((deadline: Deadline) => Promise<void>)[];
}

export async function retrieve(
  session: Session,
  dataset: string,
  options: Options,
  locate: Locate,
): Promise<Retrieved> {
  const { call, manifest, requests } = await (options.audit ? audit : read)(
    session,
    dataset,
    options,
    locate,
  );
  return {
    manifest,
    contents: requests.flatMap(({ contents }) => contents),
    keys: requests.flatMap(({ keys }) => keys),
    report: call.stats.report(manifest),
  };
}

async function read(
  session: Session,
  dataset: string,
  options: Options,
  locate: Locate,
): Promise<Attempt> {
  const call = new Call(session, dataset, options);
  // 1. Choose a version.
  const done = await call.onNewest((version) => attempt(call, version, locate), true);
  session.shun([...call.stats.lying, ...call.stats.faults.keys(), ...call.stats.stragglers]);
  return done;
}

async function attempt(call: Call, version: CachedVersion, locate: Locate): Promise<Attempt> {
  const { manifest } = version;
  // 2. Find the slots.
  const { indices, labels } = await locate(call, version);
  const shapes = shapesOf(call, manifest, indices.length);
  const done: Attempt = { call, manifest, requests: [], unverified: [] };
  for (const [number, shape] of shapes.entries()) {
    const first = number * shapes[0].batch;
    // 3. Build the queries.
    const request = new Request(call, manifest, shape, indices.slice(first, first + shape.batch));
    // 4. Buy a ticket, and the keys of sealed items.
    if (manifest.mode !== "plain")
      await request.buyTicket(labels.slice(first, first + shape.batch));
    // 5. Send the queries, decode the answers and verify the slots.
    if (call.options.audit) {
      // A hung node must not use up the time of the requests that are still to come.
      const left = shapes.length - number;
      done.unverified.push(await request.gatherAll(call.deadline.left / (left + Number(left > 1))));
    } else await request.gatherUntilVerified();
    done.requests.push(request);
  }
  return done;
}

/** Hangs up before it decodes, so that no server can tell whether the result verified. */
async function audit(
  session: Session,
  dataset: string,
  options: Options,
  locate: Locate,
): Promise<Attempt> {
  const done = await session.withSeparateChannels((channels) => {
    const call = new Call(session, dataset, options, channels);
    // Choosing a version stops at the first replies; an audit reads everyone's manifest.
    const ask = (line: Line) => getManifest(channels.cluster, line, dataset);
    return channels.fanOut(call.deadline, ask, async (manifests) => {
      manifests.start(channels.cluster.params.nodes);
      const gathered = await call.onNewest((version) => attempt(call, version, locate));
      await manifests.finish();
      call.stats.noteFaults(
        new Map([...manifests.faults].filter(([, { kind }]) => kind === "wrong")),
      );
      return gathered;
    });
  });
  const { deadline, stats } = done.call;
  session.shun(stats.faults.keys());
  const allowed = deadline.left + (performance.now() - stats.started) / 1000;
  const limit = Deadline.after(Math.max(deadline.left, AUDIT_DECODING * allowed));
  for (const verify of done.unverified) await verify(limit);
  return done;
}

/** The call's requests. Also allows the call time for them. */
function shapesOf(call: Call, manifest: Manifest, items: number): Shape[] {
  const { options, session } = call;
  const params = trust(manifest, options, session.floors);
  const shapeOf = (batch: number) =>
    new Shape(params, batch, manifest.slotCount, manifest.slotBytes);
  const { queryBytes, answerBytes, paddedBytes } = shapeOf(1);
  const held = params.n * answerBytes + paddedBytes;
  const memory = (params.n + params.t) * queryBytes + held;
  checkMemory(memory, "One item of this dataset", "Use `starpir get` or the gateway.");
  if (options.audit) checkMemory(items * held, "This audit", "Ask for fewer items in each call.");
  const step = Math.min(
    largestBatch(params, manifest.slotCount),
    Math.floor(MAX_REQUEST_MEMORY / memory),
  );
  if (!options.timeout) {
    const traffic = items * params.n * (queryBytes + answerBytes);
    call.deadline = call.deadline.extended(traffic / SLOW_BYTES_PER_SECOND);
  }
  return Array.from({ length: Math.ceil(items / step) }, (_, at) =>
    shapeOf(Math.min(step, items - at * step)),
  );
}

function checkMemory(bytes: number, what: string, remedy: string): void {
  if (bytes <= MAX_REQUEST_MEMORY) return;
  throw new InputError(
    `${what} takes ${(bytes / GIB).toFixed(1)} GiB of memory to fetch, and this client's limit ` +
      `is ${MAX_REQUEST_MEMORY / GIB} GiB. ${remedy}`,
  );
}
