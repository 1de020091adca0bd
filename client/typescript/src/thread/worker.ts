/** The connections' thread. Nothing that runs here opens an item. */

import { parentPort } from "node:worker_threads";
import { OPERATIONS } from "../engine/operations.js";
import type { Retrieved } from "../engine/retrieval.js";
import { Session } from "../engine/session.js";
import { failureOf, type Notice, type Order } from "./messages.js";

type Method = (...given: unknown[]) => Promise<Partial<Retrieved>>;

const sessions = new Map<number, Session>();

function tell(notice: Notice, handedOver: ArrayBuffer[] = []): void {
  parentPort?.postMessage(notice, handedOver);
}

async function run({ id, session, operation, given }: Order & { kind: "run" }): Promise<void> {
  const methods = OPERATIONS as Record<string, unknown> as Record<string, Method>;
  try {
    const value = await methods[operation](sessions.get(session), ...given);
    // Handing over the padded slots whole takes the same time whatever they hold.
    const slots = new Set(value.contents?.map(({ buffer }) => buffer as ArrayBuffer));
    tell({ kind: "result", id, value }, [...slots]);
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
