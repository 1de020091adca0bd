import { setTimeout as sleep } from "node:timers/promises";
import type { Line } from "./calls.js";
import { Fault } from "./faults.js";

// How long an old connection may take over a small question before a new one is tried beside it.
const SILENCE_MS = 1000;

const broke = (error: unknown) => error instanceof Fault && error.kind === "down";

/** Asks once more, on a new connection, if one that was open already breaks or stays silent. */
export async function retriedAfresh<Reply>(
  line: Line,
  ask: (line: Line) => Promise<Reply>,
): Promise<Reply> {
  const [{ route }, started, ended] = [line, performance.now(), new AbortController()];
  const signal = AbortSignal.any([ended.signal, line.signal ?? []].flat());
  const first = ask({ ...line, signal });
  if (!route.predates(started)) return first;
  let second: Promise<Reply> | undefined;
  const again = () => (second ??= ask({ ...line, signal }));
  const mended = first.catch((error: unknown) => (broke(error) ? again() : first));
  const hedged = sleep(SILENCE_MS, undefined, { signal }).then(() =>
    second || !route.redial(started)
      ? mended
      : again().catch((error: unknown) => (broke(error) ? first : again())),
  );
  try {
    return await Promise.race([mended, hedged]);
  } finally {
    ended.abort();
  }
}
