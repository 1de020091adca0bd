/** Decides whom to ask and when to stop. It never learns what they are asked for. */

import { setImmediate as turn } from "node:timers/promises";
import { SearchBudgetError } from "../errors.js";
import { DEFAULT_BUDGET, type Work } from "../scheme/decoder.js";
import type { Params } from "../scheme/params.js";
import type { Deadline } from "../transport/deadline.js";
import type { Fanout } from "../transport/fanout.js";
import { tooMany } from "../transport/faults.js";
import type { Batch } from "./batch.js";

const RETRY_PAUSES_MS = [50, 200, 800];
// Once a retrieval is lost, the other nodes get this long to show why.
const EXPLAIN_SECONDS = 0.5;
const SLICE_MS = 5;

/** Runs `work` with turns for the event loop. After each, `proceed` may abandon it. */
export async function paced<Result>(
  work: Work<Result>,
  proceed = () => true,
): Promise<Result | undefined> {
  while (proceed()) {
    const end = performance.now() + SLICE_MS;
    do {
      const step = work.next();
      if (step.done) return step.value;
    } while (performance.now() < end);
    await turn();
  }
  return undefined;
}

/** Returns whether there were new answers. */
export function feed(batch: Batch, fanout: Fanout<Uint8Array>): boolean {
  const fresh = [...fanout.replies].filter(([node]) => !batch.nodes.has(node));
  for (const [node, answer] of fresh) batch.add(node, answer);
  return fresh.length > 0;
}

/** Asks every node, and returns as soon as the whole batch has verified. */
export async function gather(
  batch: Batch,
  fanout: Fanout<Uint8Array>,
  params: Params,
  deadline: Deadline,
): Promise<void> {
  const pauses = new Map(params.nodes.map((node) => [node, [...RETRY_PAUSES_MS]]));
  const proceed = () => {
    feed(batch, fanout);
    return !deadline.passed;
  };
  fanout.start(params.nodes);
  while (!deadline.passed) {
    if (feed(batch, fanout)) {
      if (await paced(batch.decode(), proceed)) return;
      continue;
    }
    for (const [node, { kind }] of fanout.faults) {
      const pause = kind === "down" && !fanout.pending.has(node) && pauses.get(node)?.shift();
      if (pause) fanout.start([node], pause);
    }
    if (!fanout.pending.size || fanout.pending.size + fanout.replies.size < params.K) break;
    await fanout.wait();
  }

  await fanout.finish(deadline.within(EXPLAIN_SECONDS));
  const answered = batch.nodes.size;
  if (batch.outOfBudget) {
    throw new SearchBudgetError(
      `None of ${DEFAULT_BUDGET} subsets of the ${answered} answers verified, and the search ` +
        "stops there. Check the nodes, or retry with a larger b.",
    );
  }
  const what =
    answered < params.K
      ? `Too many nodes failed: ${params.K} of ${params.n} must answer`
      : `The answers of ${answered} nodes do not verify${deadline.passed ? " in time" : ""}: ` +
        `more than ${params.spare} nodes are lying or down, or the beacon's masks are wrong`;
  throw tooMany(fanout.faults, params, what);
}
