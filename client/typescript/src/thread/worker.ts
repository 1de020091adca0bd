/** The connections' thread. Nothing that runs here opens an item. */

import { parentPort } from "node:worker_threads";
import { OPERATIONS } from "../engine/operations.js";
import { Session } from "../engine/session.js";
import { failureOf, type Notice, type Order } from "./messages.js";

type Method = (...given: unknown[]) => Promise<unknown>;

const sessions = new Map<number, Session>();

function tell(notice: Notice): void {
  parentPort?.postMessage(notice);
}

async function run({ id, session, operation, given }: Order & { kind: "run" }): Promise<void> {
  const methods = OPERATIONS as Record<string, unknown> as Record<string, Method>;
  try {
    const value = await methods[operation](sessions.get(session), ...given);
    // Views are copied with their whole padded slots, so the time does not depend on the items.
    // Moving a buffer instead would slow down every typed array on this thread from then on.
    tell({ kind: "result", id, value });
  } catch (error) {
    tell({ kind: "failure", id, failure: failureOf(error) });
  }
}

parentPort?.on("message", (order: Order) => {
  if (order.kind === "open") sessions.set(order.session, new Session(order.config));
  else if (order.kind === "run") void run(order);
  else {
    void sessions.get(order.session)?.close();
    sessions.delete(order.session);
  }
});

process.on("warning", ({ message }) => {
  tell({ kind: "warning", message });
});
