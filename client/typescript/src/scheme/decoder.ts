/**
 * Turns one item's answers into a slot that the caller accepts, cheapest attempt first.
 *
 * Every choice follows from which answers are in, their syndromes and the verdicts of `accept`.
 * All three depend on the errors alone, and so never on the item.
 */

import { Answers } from "./answers.js";
import { Code } from "./code.js";
import type { Rows } from "./field.js";
import { subsets } from "./locate.js";
import type { Params } from "./params.js";
import { Corrector, Sifter, type Solver } from "./solvers.js";

export const DEFAULT_BUDGET = 10_000;

/** Long work, which yields wherever it may be paused. */
export type Work<Result> = Generator<undefined, Result, undefined>;

export class Decoder {
  readonly answers: Answers;
  /** Once a slot is accepted, the nodes that each round relied on. */
  trusted: (readonly number[])[] = [];
  /** Whether the budget, rather than a lack of subsets, ended the last search. */
  outOfBudget = false;
  readonly #accept: (padded: Uint8Array) => boolean;
  readonly #budget: number;
  readonly #refused = new Set<string>();

  /** `accept` must check every byte of the padded slot. */
  constructor(
    params: Params,
    columns: number,
    accept: (padded: Uint8Array) => boolean,
    budget = DEFAULT_BUDGET,
  ) {
    this.answers = new Answers(params, columns);
    this.#accept = accept;
    this.#budget = budget;
  }

  /**
   * True once a slot is accepted, and false if nothing is left to try. Answers may be added
   * while it is paused. `hint` names K nodes worth trying before the search.
   */
  *run(hint: readonly number[] = []): Work<boolean> {
    let nodes = this.answers.nodes;
    if (nodes.length < this.answers.params.K) return false;
    let candidates = this.#candidates(nodes, hint);
    for (;;) {
      if (this.answers.nodes.length > nodes.length) {
        nodes = this.answers.nodes;
        candidates = this.#candidates(nodes, hint);
      }
      const solvers = candidates.next().value;
      if (!solvers) return false;
      if (yield* this.#attempt(solvers)) return true;
    }
  }

  /** One solver for each round. */
  *#candidates(nodes: number[], hint: readonly number[]): Generator<Solver[], undefined> {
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
      if (hint.length === K) yield throughout(hint);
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
    if (!this.#accept(this.answers.slot)) return false;
    this.trusted = solvers.map((solver) => solver.kept.nodes);
    return true;
  }
}
