/**
 * Sessions run on a thread of their own, which all clients of a program share.
 *
 * A node can time every frame, down to the reply to a ping. On the caller's thread, opening an item
 * or using it would hold up the frames of every call for a time that depends on that item.
 */

import { SHARE_ENV, Worker } from "node:worker_threads";
import type { Config } from "../config/config.js";
import { InputError, StarpirError } from "../errors.js";
import { describe } from "../text.js";
import { errorOf, type Notice, type Operations, type Order } from "./messages.js";

type Given<Name extends keyof Operations> =
  Parameters<Operations[Name]> extends [unknown, ...infer Rest] ? Rest : never;

interface Waiting {
  /** Held so that it is not collected, and so closed, in mid-call. */
  readonly owner: RemoteSession;
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

let lastId = 0;
let running: ConnectionThread | undefined;

const stopped = (cause: unknown) =>
  new StarpirError(
    `The thread for starpir's connections failed (${describe(cause)}). If this program is ` +
      "bundled, leave the package starpir out of the bundle.",
  );

/** Keeps the process alive only while a call is out. */
class ConnectionThread {
  readonly #worker: Worker;
  readonly #sessions = new Set<number>();
  readonly #waiting = new Map<number, Waiting>();

  constructor() {
    try {
      // The program's own options, such as --input-type, may not suit this file.
      this.#worker = new Worker(new URL("./worker.js", import.meta.url), {
        env: SHARE_ENV,
        execArgv: ["--no-warnings"],
      });
    } catch (error) {
      throw stopped(error);
    }
    this.#worker.on("message", this.#hear.bind(this)).on("error", (error) => {
      running = undefined;
      for (const call of this.#waiting.values()) call.reject(stopped(error));
    });
  }

  run(owner: RemoteSession, operation: keyof Operations, given: unknown[]): Promise<unknown> {
    const { id: session, config } = owner;
    return new Promise((resolve, reject) => {
      if (!this.#sessions.has(session)) this.#tell({ kind: "open", session, config });
      this.#sessions.add(session);
      const id = ++lastId;
      this.#tell({ kind: "run", session, id, operation, given });
      this.#waiting.set(id, { owner, resolve, reject });
      this.#worker.ref();
    });
  }

  close(session: number): void {
    if (this.#sessions.delete(session)) this.#tell({ kind: "close", session });
  }

  #tell(order: Order): void {
    this.#worker.postMessage(order);
  }

  #hear(notice: Notice): void {
    if (notice.kind === "warning") {
      process.emitWarning(notice.message);
      return;
    }
    const call = this.#waiting.get(notice.id);
    this.#waiting.delete(notice.id);
    if (!this.#waiting.size) this.#worker.unref();
    if (notice.kind === "result") call?.resolve(notice.value);
    else call?.reject(errorOf(notice.failure));
  }
}

const abandoned = new FinalizationRegistry<number>((session) => running?.close(session));

/** Stands for a Session on the connections' thread. */
export class RemoteSession {
  readonly id = ++lastId;
  #closed = false;

  constructor(readonly config: Config) {
    abandoned.register(this, this.id);
  }

  async run<Name extends keyof Operations>(
    operation: Name,
    ...given: Given<Name>
  ): Promise<Awaited<ReturnType<Operations[Name]>>> {
    if (this.#closed) throw new InputError("This client is closed. Make another with fromConfig.");
    running ??= new ConnectionThread();
    const result = await running.run(this, operation, given);
    return result as Awaited<ReturnType<Operations[Name]>>;
  }

  close(): void {
    this.#closed = true;
    running?.close(this.id);
  }
}
