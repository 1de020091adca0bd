/** Decides which nodes to ask, and when. It never learns what they are asked for. */

import { setTimeout as sleep } from "node:timers/promises";
import type { Params } from "../scheme/params.js";
import type { Deadline } from "../transport/deadline.js";
import { shuffled, type Fanout } from "../transport/fanout.js";

const RETRY_PAUSES = [0.05, 0.2, 0.8];
// A node is late once it has taken twice as long as the quickest, and this much more.
const LATE_SECONDS = 0.5;

const seconds = () => performance.now() / 1000;

/** Asks everyone, or if thrifty just enough. Nodes that were down or busy are a reserve. */
export class NodeScheduler {
  readonly #fanout: Fanout<unknown>;
  readonly #params: Params;
  readonly #unasked: number[];
  readonly #retries = new Map<number, number>();
  readonly #retryAt = new Map<number, number>();
  readonly #started = seconds();
  #lastAsked = this.#started;
  #patience: number;

  constructor(
    fanout: Fanout<unknown>,
    params: Params,
    timeout: number,
    thrifty = false,
    shunned: readonly number[] = [],
  ) {
    this.#fanout = fanout;
    this.#params = params;
    this.#patience = timeout / 3;
    this.#unasked = shuffled(params.nodes).sort(
      (a, b) => Number(shunned.includes(a)) - Number(shunned.includes(b)),
    );
    fanout.start(this.#unasked.splice(0, thrifty ? params.K : params.n));
  }

  get hopeless(): boolean {
    return this.#fanout.faults.size - this.#down.length > this.#params.spare;
  }

  /** Reinforces, and waits for something to change. False if nothing more can come. */
  async waitForMore(deadline: Deadline): Promise<boolean> {
    this.#fanout.check();
    if (deadline.passed || this.hopeless) return false;
    const pause = this.reinforce();
    const until = pause === undefined ? deadline : deadline.within(pause);
    if (this.#fanout.pending.size) await this.#fanout.wait(until);
    else if (pause !== undefined) await sleep(Math.ceil(until.leftMs));
    else return false;
    return true;
  }

  /**
   * Brings in nodes, as the answers so far will not do. Returns the seconds until it should be
   * called again, or nothing if there is nobody left.
   */
  reinforce(): number | undefined {
    const [{ replies, pending }, now, down] = [this.#fanout, seconds(), this.#down];
    if (replies.size)
      this.#patience = Math.min(this.#patience, 2 * (now - this.#started) + LATE_SECONDS);
    for (const node of down) {
      if (!this.#retryAt.has(node))
        this.#retryAt.set(node, now + RETRY_PAUSES[this.#retries.get(node) ?? 0]);
    }

    const lateAt = this.#lastAsked + this.#patience;
    let wanted = Math.max(this.#params.K - replies.size, 1);
    if (now < lateAt) wanted = Math.max(wanted - pending.size, 0);
    // With nothing to time them by, waves are too far apart to reach everyone.
    else if (!replies.size) wanted = this.#params.n;
    const due = [...this.#retryAt].filter(([, at]) => at <= now).map(([node]) => node);
    const chosen = [...this.#unasked.splice(0, wanted), ...due].slice(0, wanted);
    if (chosen.length) {
      for (const node of chosen) {
        if (this.#retryAt.delete(node)) this.#retries.set(node, (this.#retries.get(node) ?? 0) + 1);
      }
      this.#lastAsked = now;
      this.#fanout.start(chosen);
      return 0;
    }
    if (!this.#unasked.length && !down.length) return undefined;
    return (wanted ? Math.min(...this.#retryAt.values()) : lateAt) - now;
  }

  /** The nodes that failed and may be asked again. */
  get #down(): number[] {
    return [...this.#fanout.faults]
      .filter(
        ([node, { kind }]) =>
          kind === "down" && (this.#retries.get(node) ?? 0) < RETRY_PAUSES.length,
      )
      .map(([node]) => node);
  }
}
