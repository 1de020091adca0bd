/** What the caller's thread and the connections' thread tell each other. */

import type { Config } from "../config/config.js";
import type { OPERATIONS } from "../engine/operations.js";
import type { Options } from "../engine/options.js";
import * as errors from "../errors.js";

export type Operations = typeof OPERATIONS;

export type Order =
  | { kind: "open"; session: number; config: Config }
  | { kind: "close"; session: number }
  | {
      kind: "run";
      session: number;
      id: number;
      operation: keyof Operations;
      given: unknown[];
      options: Omit<Options, "progress">;
      watched: boolean;
    };

export type Notice =
  | { kind: "result"; id: number; value: unknown }
  | { kind: "failure"; id: number; failure: Failure }
  | { kind: "progress"; id: number; received: number; expected: number }
  | { kind: "warning"; message: string };

/** An error that is copied to another thread loses its class. */
type Failure = { name: keyof typeof errors; message: string; detail: unknown } | { other: unknown };

export function failureOf(error: unknown): Failure {
  if (!(error instanceof errors.StarpirError)) return { other: error };
  const names = (Object.keys(errors) as (keyof typeof errors)[]).filter(
    (name) => error instanceof errors[name],
  );
  const name = names.reduce((a, b) => (errors[b].prototype instanceof errors[a] ? b : a));
  const { reason, renews } = error as Partial<errors.FormatError & errors.QuotaError>;
  return { name, message: error.message, detail: reason ?? renews };
}

export function errorOf(failure: Failure): unknown {
  if ("other" in failure) return failure.other;
  const Class = errors[failure.name] as new (message: string, detail: unknown) => Error;
  return new Class(failure.message, failure.detail);
}
