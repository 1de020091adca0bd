/** The caller's side of the connections' thread, which all clients of a program share. */

import type { Config } from "../config/config.js";
import type { Options } from "../engine/options.js";
import { StarpirError } from "../errors.js";
import { closedError, describe } from "../text.js";
import { errorOf, type Notice, type Operations } from "./messages.js";
import { openPort } from "./ports.js";

type Given<Name extends keyof Operations> =
  Parameters<Operations[Name]> extends [unknown, ...infer Middle, unknown] ? Middle : never;

interface Waiting {
  /** Held so that it is not collected, and so closed, in mid-call. */
  readonly owner: RemoteSession;
  progress: Options["progress"];
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

let lastId = 0;
let running: Dispatcher | undefined;

/** Keeps the process alive only while a call is out. */
class Dispatcher {
  readonly #sessions = new Set<number>();
  readonly #waiting = new Map<number, Waiting>();
  readonly #port = openPort(this.#hear.bind(this), (cause) => {
    running = undefined;
    const error = new StarpirError(
      `The thread for starpir's connections failed (${describe(cause)}). Try again.`,
    );
    for (const call of this.#waiting.values()) call.reject(error);
  });

  run(
    owner: RemoteSession,
    operation: keyof Operations,
    given: unknown[],
    { progress, ...options }: Options,
  ): Promise<unknown> {
    const { id: session, config } = owner;
    return new Promise((resolve, reject) => {
      if (!this.#sessions.has(session)) this.#port.tell({ kind: "open", session, config });
      this.#sessions.add(session);
      const [id, watched] = [++lastId, Boolean(progress)];
      this.#port.tell({ kind: "run", session, id, operation, given, options, watched });
      this.#waiting.set(id, { owner, progress, resolve, reject });
      this.#port.hold(true);
    });
  }

  close(session: number): void {
    if (this.#sessions.delete(session)) this.#port.tell({ kind: "close", session });
  }

  #hear(notice: Notice): void {
    if (notice.kind === "warning") {
      process.emitWarning(notice.message);
      return;
    }
    const call = this.#waiting.get(notice.id);
    if (!call) return;
    if (notice.kind === "progress") {
      try {
        call.progress?.(notice.received, notice.expected);
      } catch (error) {
        call.progress = undefined;
        call.reject(error);
      }
      return;
    }
    this.#waiting.delete(notice.id);
    this.#port.hold(this.#waiting.size > 0);
    if (notice.kind === "result") call.resolve(notice.value);
    else call.reject(errorOf(notice.failure));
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
    given: Given<Name>,
    options: Options,
  ): Promise<Awaited<ReturnType<Operations[Name]>>> {
    if (this.#closed) throw closedError();
    running ??= new Dispatcher();
    const result = await running.run(this, operation, given, options);
    return result as Awaited<ReturnType<Operations[Name]>>;
  }

  close(): void {
    this.#closed = true;
    running?.close(this.id);
  }
}
