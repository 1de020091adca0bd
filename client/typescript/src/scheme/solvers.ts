/** Ways to read a round's coefficients from answers of which some may be wrong. */

import type { Code, ColumnReader, Word } from "./code.js";
import { column, nonzero, type Rows } from "./field.js";
import { badColumns, locateInColumn, locateJointly } from "./locate.js";

export interface Solver {
  /** The nodes that it has relied on. */
  readonly kept: Code;
  /** The nodes that the next word must have. */
  readonly needs: readonly number[];
  /** The highest `count` coefficients of a block, or undefined if it cannot tell. */
  solve(word: Word, count: number): Rows | undefined;
}

/** The paper's decoder for one round: up to half the redundancy may be wrong in each column. */
export class Corrector implements Solver {
  readonly wrong = new Set<number>();
  kept: Code;
  readonly #code: Code;

  constructor(code: Code) {
    this.#code = this.kept = code;
  }

  get needs(): readonly number[] {
    return this.#code.nodes;
  }

  solve(word: Word, count: number): Rows | undefined {
    // With more erased, the rest could agree on another codeword despite few errors.
    const mostErased = Math.ceil(this.#code.redundancy / 2);
    for (;;) {
      const at = badColumns(this.kept.syndromes(word)).next().value;
      if (at === undefined) return this.kept.read(word, count);
      const single = new Map([...word].map(([node, row]) => [node, row.subarray(at, at + 1)]));
      if (!this.#catch(column(this.#code.syndromes(single), 0))) return undefined;
      if (this.wrong.size > mostErased) return this.#solveScattered(word, count);
      this.kept = this.#code.without(this.wrong);
    }
  }

  #catch(syndromes: readonly number[]): number[] | undefined {
    const wrong = locateInColumn(this.#code, syndromes);
    for (const node of wrong ?? []) this.wrong.add(node);
    return wrong;
  }

  /** The liars differ so much between columns that no one set of erasures will do. */
  #solveScattered(word: Word, count: number): Rows | undefined {
    const syndromes = this.#code.syndromes(word);
    const out = this.#code.read(word, count);
    const readers = new Map<string, ColumnReader>();
    for (const at of badColumns(syndromes)) {
      const wrong = this.#catch(column(syndromes, at));
      if (!wrong) return undefined;
      const key = String.fromCharCode(...wrong);
      const read = readers.get(key) ?? this.#code.without(new Set(wrong)).columnReader(word, out);
      readers.set(key, read);
      read(at);
    }
    return out;
  }
}

/** Drops the nodes that the columns jointly point at. With no redundancy, it just interpolates. */
export class Sifter implements Solver {
  constructor(public kept: Code) {}

  get needs(): readonly number[] {
    return this.kept.nodes;
  }

  solve(word: Word, count: number): Rows | undefined {
    for (;;) {
      const syndromes = this.kept.syndromes(word);
      if (!syndromes.some(nonzero)) return this.kept.read(word, count);
      const culprits = locateJointly(this.kept, syndromes);
      if (!culprits.length) return undefined;
      this.kept = this.kept.without(new Set(culprits));
    }
  }
}
