/**
 * What a retrieval leaves for the caller's thread, as plain data, and the last steps there.
 *
 * An audit is decoded here. On the connections' thread, a node could time that through other calls.
 */

import { SearchBudgetError, UnavailableError } from "../errors.js";
import type { VerifiedSlot } from "../formats/slot.js";
import type { DatasetInfo, Report } from "../results.js";
import type { Placed } from "../scheme/placement.js";
import { Deadline } from "../transport/deadline.js";
import type { Faults } from "../transport/faults.js";
import { paced, SlotDecoder, type Question } from "./decoding.js";
import type { Cover } from "./planning.js";
import { reportOf, type CallStats } from "./stats.js";

/** One request's slot for each group. That of an empty group means nothing. */
export interface Decoded {
  readonly placed: Placed;
  readonly slots: readonly VerifiedSlot[];
}

/** One request of an audit. */
export interface Undecoded {
  readonly question: Question;
  readonly answers: Map<number, Uint8Array>;
  readonly faults: Faults;
}

export interface Outcome {
  readonly info: DatasetInfo;
  readonly indices: readonly number[];
  /** One for each item if they are sealed, and otherwise none. */
  readonly keys: readonly Uint8Array[];
  readonly cover: Cover | undefined;
  readonly requests: readonly (Decoded | Undecoded)[];
  readonly decodingSeconds: number;
  readonly stats: CallStats;
}

/** Each item's verified slot, and how the call went. */
export async function conclude(
  outcome: Outcome,
): Promise<{ slots: VerifiedSlot[]; report: Report }> {
  const { info, indices, cover, requests, stats } = outcome;
  const [deadline, found] = [
    Deadline.after(outcome.decodingSeconds),
    new Map<number, VerifiedSlot>(),
  ];
  for (const request of requests) {
    const { placed, slots } =
      "slots" in request ? request : await decodeAudit(request, stats, deadline);
    placed.forEach((index, group) => found.set(index, slots[group]));
  }
  const slots = indices.map((index) => {
    const slot = found.get(index);
    if (!slot) throw new RangeError("No request covered one of the items.");
    return slot;
  });
  return { slots, report: reportOf(stats, info, cover) };
}

async function decodeAudit(
  { question, answers, faults }: Undecoded,
  stats: CallStats,
  deadline: Deadline,
): Promise<Decoded> {
  const decoder = new SlotDecoder(question);
  decoder.addNew(answers);
  answers.clear();
  if (!(await paced(decoder.decode(), () => !deadline.passed))) {
    // However the other nodes failed, it is the answers that do not verify.
    const failure = decoder.failure(faults, deadline.passed);
    throw failure instanceof SearchBudgetError ? failure : new UnavailableError(failure.message);
  }
  await paced(decoder.judge([...faults.keys()], stats));
  return { placed: question.placed, slots: decoder.slots };
}
