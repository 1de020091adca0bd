import { apply, inverse, multiply, power, type Rows } from "./field.js";

/** Each node's values in one block of columns. A column is one word of the code. */
export type Word = ReadonlyMap<number, Uint8Array>;
export type ColumnReader = (column: number) => void;

/** The values at `nodes` of polynomials with `dimension` coefficients. */
export class Code {
  readonly redundancy: number;
  #parityCheck?: Rows;
  #interpolator?: Rows;

  constructor(
    readonly nodes: readonly number[],
    readonly dimension: number,
  ) {
    this.redundancy = nodes.length - dimension;
  }

  without(erased: ReadonlySet<number>): Code {
    return new Code(
      this.nodes.filter((node) => !erased.has(node)),
      this.dimension,
    );
  }

  /** The column of node j is a multiple of 1, j, j², … */
  get parityCheck(): Rows {
    if (!this.#parityCheck) {
      const weights = weightsOf(this.nodes);
      this.#parityCheck = Array.from({ length: this.redundancy }, (_, e) =>
        weights.map((weight, i) => multiply(weight, power(this.nodes[i], e))),
      );
    }
    return this.#parityCheck;
  }

  /** They depend on the errors and not on the codeword. */
  syndromes(word: Word): Rows {
    return apply(this.parityCheck, this.#rows(word));
  }

  /** The highest `count` coefficients, lowest first, according to the first `dimension` nodes. */
  read(word: Word, count: number): Rows {
    return apply(this.#highest(count), this.#rows(word));
  }

  /** Like `read`, but into `out` and one column at a time. */
  columnReader(word: Word, out: Rows): ColumnReader {
    const [matrix, rows] = [this.#highest(out.length), this.#rows(word)];
    return (at) => {
      for (let i = 0; i < out.length; i++) {
        let sum = 0;
        for (let j = 0; j < this.dimension; j++) sum ^= multiply(matrix[i][j], rows[j][at]);
        out[i][at] = sum;
      }
    };
  }

  #highest(count: number): Rows {
    this.#interpolator ??= interpolator(this.nodes.slice(0, this.dimension));
    return this.#interpolator.slice(-count);
  }

  #rows(word: Word): Rows {
    return this.nodes.flatMap((node) => word.get(node) ?? []);
  }
}

/** 1 / ∏(j - i) over all other nodes i. */
function weightsOf(nodes: readonly number[]): Uint8Array {
  return Uint8Array.from(nodes, (j) =>
    inverse(nodes.reduce((product, i) => multiply(product, i ^ j || 1), 1)),
  );
}

/** The inverse of the nodes' Vandermonde matrix, whose columns are Lagrange's polynomials. */
function interpolator(nodes: readonly number[]): Rows {
  const vanishing = new Uint8Array(nodes.length + 1);
  vanishing[0] = 1;
  for (const node of nodes) {
    for (let e = nodes.length; e >= 0; e--) {
      vanishing[e] = multiply(vanishing[e], node) ^ (e ? vanishing[e - 1] : 0);
    }
  }
  const matrix = nodes.map(() => new Uint8Array(nodes.length));
  weightsOf(nodes).forEach((weight, i) => {
    for (let e = nodes.length - 1, quotient = 0; e >= 0; e--) {
      quotient = vanishing[e + 1] ^ multiply(quotient, nodes[i]);
      matrix[e][i] = multiply(weight, quotient);
    }
  });
  return matrix;
}
