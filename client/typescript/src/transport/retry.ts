import { setTimeout as sleep } from "node:timers/promises";
import { SLOW_TRANSFER_RATE } from "../limits.js";
import type { Line } from "./calls.js";
import { Fault } from "./faults.js";

// How long an old connection may take over a small question before a new one is tried beside it.
const SILENCE_MS = 1000;

const broke = (error: unknown) => error instanceof Fault && error.kind === "down";

/** A signal that follows the line's, and that can also be given by itself. */
function endable({ signal }: Line): [AbortController, AbortSignal] {
  const ended = new AbortController();
  return [ended, AbortSignal.any([ended.signal, signal ?? []].flat())];
}

/** Asks once more, on a new connection, if one that was open already breaks or stays silent. */
export async function retriedAfresh<Reply>(
  line: Line,
  ask: (line: Line) => Promise<Reply>,
): Promise<Reply> {
  const link = line.route.linkFromBefore(performance.now());
  if (!link) return ask(line);
  const [ended, signal] = endable(line);
  const first = ask({ ...line, signal });
  let second: Promise<Reply> | undefined;
  const again = () => (second ??= ask({ ...line, signal }));
  const mended = first.catch((error: unknown) => (broke(error) ? again() : first));
  const hedged = sleep(SILENCE_MS, undefined, { signal }).then(() =>
    second || !line.route.abandon(link)
      ? mended
      : again().catch((error: unknown) => (broke(error) ? first : again())),
  );
  try {
    return await Promise.race([mended, hedged]);
  } finally {
    ended.abort();
  }
}

/**
 * Asks once more, on a new connection, if one from before `since` proves to be dead.
 *
 * A reply may rightly take long, so a health call decides. That may have to wait behind the
 * `traffic`, in bytes, of the whole request.
 */
export async function unlessLost<Reply>(
  line: Line,
  ask: (line: Line) => Promise<Reply>,
  since: number,
  traffic: number,
): Promise<Reply> {
  const link = line.route.linkFromBefore(since);
  if (!link) return ask(line);
  const [ended, signal] = endable(line);
  const watch = { lost: false };
  const alarm = setTimeout(() => {
    void link
      .isSilent(SILENCE_MS + (1000 * traffic) / SLOW_TRANSFER_RATE, signal)
      .then((silent) => {
        watch.lost = silent && !signal.aborted && line.route.abandon(link);
        if (watch.lost) ended.abort();
      });
  }, SILENCE_MS);
  try {
    return await ask({ ...line, signal });
  } catch (error) {
    // A node that is busy counts as down too, but keeps its connection.
    const dead = watch.lost || (broke(error) && !link.connected);
    if (!dead || line.signal?.aborted) throw error;
  } finally {
    clearTimeout(alarm);
    ended.abort();
  }
  return ask(line);
}
