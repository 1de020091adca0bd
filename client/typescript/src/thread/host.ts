/** Runs the sessions of a program. Nothing here opens an item. */

import { OPERATIONS } from "../engine/operations.js";
import { Session } from "../engine/session.js";
import { failureOf, type Notice, type Order } from "./messages.js";

type Method = (...given: unknown[]) => Promise<unknown>;

/** Returns the function that takes orders. */
export function host(tell: (notice: Notice) => void): (order: Order) => void {
  const sessions = new Map<number, Session>();
  const methods = OPERATIONS as Record<string, unknown> as Record<string, Method>;

  async function run(order: Order & { kind: "run" }): Promise<void> {
    const { id, session, operation, given, watched } = order;
    const progress = (received: number, expected: number) => {
      tell({ kind: "progress", id, received, expected });
    };
    const options = watched ? { ...order.options, progress } : order.options;
    try {
      const value = await methods[operation](sessions.get(session), ...given, options);
      tell({ kind: "result", id, value });
    } catch (error) {
      tell({ kind: "failure", id, failure: failureOf(error) });
    }
  }

  return (order) => {
    if (order.kind === "open") sessions.set(order.session, new Session(order.config));
    else if (order.kind === "run") void run(order);
    else {
      void sessions.get(order.session)?.close();
      sessions.delete(order.session);
    }
  };
}
