import { DeniedError, UnavailableError, type StarpirError } from "../errors.js";
import { describe } from "../text.js";

/** `down` may work in a moment, `gone` lacks the version, and `wrong` sent what no honest server would. */
export type Cause = "down" | "late" | "denied" | "gone" | "invalid" | "refused" | "wrong";

/** A Fault as plain data. */
export type Failing = Readonly<Pick<Fault, "kind" | "message">>;

/** Why one call to one server failed. Never reaches the user as it is. */
export class Fault extends Error {
  /** `renews` is set when a quota is spent. */
  constructor(
    readonly kind: Cause,
    reason: string,
    readonly renews?: Date,
  ) {
    super(describe(reason));
  }

  static late(): Fault {
    return new Fault("late", "no answer in time");
  }
}

export type Faults = ReadonlyMap<number, Failing>;

/** For another thread, where an Error arrives without its fields. */
export function plainFaults(faults: Faults): Faults {
  return new Map([...faults].map(([node, { kind, message }]) => [node, { kind, message }]));
}

/** `lacking` of the nodes that failed do not have the version, so another may do. */
export class VersionGoneError extends UnavailableError {
  constructor(
    message: string,
    readonly lacking: number,
  ) {
    super(message);
  }
}

export function count(faults: Faults, kind: Cause): number {
  return [...faults.values()].filter((fault) => fault.kind === kind).length;
}

/** The error for `what` having failed through these faults, if `budget` nodes may be bad. */
export function tooMany(faults: Faults, budget: number, what: string): StarpirError {
  const byReason = new Map<string, number[]>();
  for (const [node, { message }] of [...faults].sort(([a], [b]) => a - b)) {
    byReason.set(message, [...(byReason.get(message) ?? []), node]);
  }
  const summary = [...byReason]
    .map(([why, nodes]) => `node ${nodes.join(", ")}: ${why}`)
    .join("; ");
  // Fewer refusals could all be lies.
  if (count(faults, "denied") > budget) return new DeniedError(`Not allowed (${summary}).`);
  const remedy = `See \`starpir status --probe\`${count(faults, "late") ? ", or raise the timeout" : ""}.`;
  const message = `${what}${summary && ` (${summary})`}. ${remedy}`;
  const lacking = count(faults, "gone");
  return lacking ? new VersionGoneError(message, lacking) : new UnavailableError(message);
}
