import { randomInt } from "node:crypto";
import { FormatError } from "../errors.js";
import type { Deadline } from "./deadline.js";
import { Fault } from "./faults.js";

export function shuffled(nodes: readonly number[]): number[] {
  const left = [...nodes];
  return nodes.map(() => left.splice(randomInt(left.length), 1)[0]);
}

/** The same question to many nodes, with each one's reply or fault kept apart. */
export class Fanout<Reply> {
  readonly replies = new Map<number, Reply>();
  readonly faults = new Map<number, Fault>();
  readonly pending = new Map<number, AbortController>();
  readonly #ask: (node: number, signal: AbortSignal) => Promise<Reply>;
  readonly #deadline: Deadline;
  #fatal?: Error;
  #wake?: () => void;

  constructor(ask: (node: number, signal: AbortSignal) => Promise<Reply>, deadline: Deadline) {
    this.#ask = ask;
    this.#deadline = deadline;
  }

  start(nodes: Iterable<number>): void {
    for (const node of nodes) {
      const controller = new AbortController();
      this.faults.delete(node);
      this.pending.set(node, controller);
      void this.#call(node, controller.signal);
    }
  }

  /** Until a call ends, or `until`. At the deadline, every call still out is late. */
  async wait(until = this.#deadline): Promise<void> {
    if (this.pending.size && !this.#fatal) {
      let timer: NodeJS.Timeout | undefined;
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
        timer = setTimeout(resolve, Math.ceil(Math.min(until.leftMs, this.#deadline.leftMs)));
      });
      clearTimeout(timer);
    }
    this.check();
    if (this.#deadline.passed) this.giveUp();
  }

  /** Throws what a call has thrown that is no node's fault. */
  check(): void {
    if (this.#fatal) throw this.#fatal;
  }

  /** Counts every call that is still out as late. */
  giveUp(): void {
    for (const node of this.pending.keys()) this.faults.set(node, Fault.late());
    this.close();
  }

  /** Until every call has ended, or `until`. */
  async finish(until = this.#deadline): Promise<void> {
    do await this.wait(until);
    while (this.pending.size && !until.passed);
  }

  /** Cancels the calls that are still out. */
  close(): void {
    for (const controller of this.pending.values()) controller.abort();
    this.pending.clear();
  }

  async #call(node: number, signal: AbortSignal): Promise<void> {
    try {
      const reply = await this.#ask(node, signal);
      if (signal.aborted) return;
      this.replies.set(node, reply);
    } catch (error) {
      if (signal.aborted) return;
      if (error instanceof Fault) this.faults.set(node, error);
      else if (error instanceof FormatError)
        this.faults.set(node, new Fault("wrong", error.message));
      else this.#fatal = error as Error;
    }
    this.pending.delete(node);
    this.#wake?.();
  }
}
