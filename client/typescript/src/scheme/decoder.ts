/**
 * Turns one request's answers into slots that the caller accepts, cheapest attempt first.
 *
 * Every choice follows from which answers are in, their syndromes and the verdicts of `check`.
 * All three depend on the errors alone, and so never on the items.
 */

import type { Answers } from "./answers.js";
import { Code } from "./code.js";
import type { Rows } from "./field.js";
import { subsets } from "./locate.js";
import { Corrector, Sifter, type Solver } from "./solvers.js";

export const DEFAULT_BUDGET = 10_000;

/** Long work, which yields wherever it may be paused. */
export type Work<Result> = Generator<undefined, Result, undefined>;

export class Decoder {
  /** Once the slots are accepted, the nodes that each round relied on. */
  trusted: (readonly number[])[] = [];
  /** Whether the budget, rather than a lack of subsets, ended the last search. */
  outOfBudget = false;
  /** How many attempts have failed with the present answers. */
  failures = 0;
  readonly #check: (item: number, padded: Uint8Array) => boolean;
  readonly #budget: number;
  readonly #refused = new Set<string>();
  readonly #refusedItems = new Set<number>();

  /**
   * `check` must refuse any error in the padded slot, and take the same work whatever it holds. It
   * may be asked about an item again, for a later candidate.
   */
  constructor(
    readonly answers: Answers,
    check: (item: number, padded: Uint8Array) => boolean,
    budget = DEFAULT_BUDGET,
  ) {
    this.#check = check;
    this.#budget = budget;
  }

  /**
   * True once every slot is accepted, and false if nothing is left to try. Answers may be added
   * while it is paused.
   */
  *run(): Work<boolean> {
    let nodes: number[] = [];
    let candidates: Iterator<Solver[], undefined> | undefined;
    while (this.answers.nodes.length >= this.answers.params.K) {
      if (this.answers.nodes.length > nodes.length) {
        nodes = this.answers.nodes;
        candidates = this.#candidates(nodes);
        this.failures = 0;
      }
      const solvers = candidates?.next().value;
      if (!solvers) break;
      if (yield* this.#attempt(solvers)) return true;
      this.failures++;
    }
    return false;
  }

  /** One solver for each round. */
  *#candidates(nodes: number[]): Generator<Solver[], undefined> {
    const { K, S } = this.answers.params;
    const each = (make: () => Solver) => Array.from({ length: S }, make);
    const throughout = (members: readonly number[]) => {
      const sifter = new Sifter(new Code(members, K));
      return each(() => sifter);
    };
    this.outOfBudget = false;
    if (nodes.length > K) {
      const code = new Code(nodes, K);
      yield each(() => new Corrector(code));
      yield throughout(nodes);
    }
    const seen = new Set<string>();
    for (const subset of subsets(nodes, K)) {
      const key = String.fromCharCode(...subset);
      if (seen.add(key).size > this.#budget) {
        this.outOfBudget = true;
        return;
      }
      if (this.#refused.has(key)) continue;
      // Only a refusal leads to another call for candidates.
      this.#refused.add(key);
      yield throughout(subset);
    }
  }

  *#attempt(solvers: readonly Solver[]): Work<boolean> {
    const { K, rho } = this.answers.params;
    for (const block of this.answers.blocks()) {
      let planes: Rows = [];
      for (const [s, solver] of solvers.entries()) {
        yield;
        const found = solver.solve(this.answers.word(solver.needs, s, block, K, planes), rho);
        if (!found) return false;
        planes = [...found, ...planes];
      }
      this.answers.store(block, planes);
    }
    if (!(yield* this.#accept())) return false;
    this.trusted = solvers.map((solver) => solver.kept.nodes);
    return true;
  }

  *#accept(): Work<boolean> {
    const { slots } = this.answers;
    // Those refused before come first, or a lie in the last would make every candidate cost all checks.
    for (const item of new Set([...this.#refusedItems, ...slots.keys()])) {
      yield;
      if (!this.#check(item, slots[item])) {
        this.#refusedItems.add(item);
        return false;
      }
    }
    return true;
  }
}
