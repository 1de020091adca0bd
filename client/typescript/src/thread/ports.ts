/**
 * Where sessions run: on a thread of their own, wherever one can be started.
 *
 * A node can time every frame, down to the reply to a ping. On the caller's thread, opening an item
 * or using it holds up the frames of every other call for a time that depends on that item.
 */

import { existsSync } from "node:fs";
import { SHARE_ENV, Worker } from "node:worker_threads";
import { describe } from "../text.js";
import type { Notice, Order } from "./messages.js";

export interface Port {
  tell(order: Order): void;
  /** Whether it keeps the process alive. */
  hold(busy: boolean): void;
}

type Hear = (notice: Notice) => void;
type Fail = (error: unknown) => void;

export function openPort(hear: Hear, fail: Fail): Port {
  try {
    return ownThread(hear, fail);
  } catch (error) {
    process.emitWarning(
      `starpir has no thread of its own (${describe(error)}). A node could ` +
        "time what this program does with an item. See 'Threads and connections' in the package's README.",
    );
    return sameThread(hear, fail);
  }
}

function ownThread(hear: Hear, fail: Fail): Port {
  // A bundle has another name or none, and a worker.js beside it would be the program's own.
  const here = import.meta.url as string | undefined;
  const file = here?.endsWith("/thread/ports.js") && new URL("worker.js", here);
  if (!file || !existsSync(file)) throw new Error("it is in a bundle");
  // The program's own options, such as --input-type, may not suit this file.
  const worker = new Worker(file, { env: SHARE_ENV, execArgv: ["--no-warnings"] });
  worker.on("message", hear).on("error", fail);
  return {
    tell(order) {
      worker.postMessage(order);
    },
    hold(busy) {
      if (busy) worker.ref();
      else worker.unref();
    },
  };
}

function sameThread(hear: Hear, fail: Fail): Port {
  const hosting = import("./host.js").then(({ host }) => host(hear));
  return {
    tell(order) {
      hosting
        .then((obey) => {
          obey(order);
        })
        .catch(fail);
    },
    // A call's own sockets and timers do that.
    hold: () => undefined,
  };
}
