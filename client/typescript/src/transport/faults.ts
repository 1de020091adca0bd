import { status, type ServiceError } from "@grpc/grpc-js";
import { DeniedError, UnavailableError, type StarpirError } from "../errors.js";
import { describe } from "../text.js";

/** `down` may work in a moment, `gone` lacks the version, and `wrong` sent what no honest server would. */
export type Cause = "down" | "late" | "denied" | "gone" | "invalid" | "refused" | "wrong";

const CAUSES = new Map<status, Cause>([
  [status.UNAVAILABLE, "down"],
  [status.RESOURCE_EXHAUSTED, "down"],
  [status.CANCELLED, "down"],
  [status.INTERNAL, "down"],
  [status.PERMISSION_DENIED, "denied"],
  [status.UNAUTHENTICATED, "denied"],
  [status.NOT_FOUND, "gone"],
  [status.INVALID_ARGUMENT, "invalid"],
]);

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

  static of({ code, details, metadata }: ServiceError): Fault {
    if (code === status.DEADLINE_EXCEEDED) return Fault.late();
    if (details.includes("larger than"))
      return new Fault("refused", "a message was over the size limit");
    const renews = /^\d{1,11}$/.exec(metadata.get("starpir-renews-unix").join());
    return new Fault(
      CAUSES.get(code) ?? "refused",
      details.includes("ECONNREFUSED") ? "connection refused" : details || `status ${code}`,
      renews ? new Date(1000 * Number(renews[0])) : undefined,
    );
  }
}

export type Faults = ReadonlyMap<number, Fault>;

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
