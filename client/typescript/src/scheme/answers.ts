import type { Word } from "./code.js";
import { combine, powers, type Rows } from "./field.js";
import type { Params } from "./params.js";

// Small enough for the cache, and for the event loop to get a turn between blocks.
const BLOCK_COLUMNS = 4096;

export interface Block {
  readonly first: number;
  readonly width: number;
}

/**
 * The answers to one item's queries, and the padded slot that they are decoded into.
 *
 * A block of the slot is S·rho `planes`: its coefficients as rows, the last stripe's first.
 */
export class Answers {
  readonly slot: Uint8Array;
  readonly #byNode = new Map<number, Uint8Array>();

  constructor(
    readonly params: Params,
    readonly columns: number,
  ) {
    this.slot = new Uint8Array(params.L * params.k * columns);
  }

  get nodes(): number[] {
    return [...this.#byNode.keys()].sort((a, b) => a - b);
  }

  /** `answer` has the axes round and column. */
  add(node: number, answer: Uint8Array): void {
    this.#byNode.set(node, answer);
  }

  *blocks(): Generator<Block> {
    for (let first = 0; first < this.columns; first += BLOCK_COLUMNS) {
      yield { first, width: Math.min(BLOCK_COLUMNS, this.columns - first) };
    }
  }

  /** Round s of these nodes, less the terms from `degree` up, whose coefficients are `known`. */
  word(nodes: readonly number[], s: number, block: Block, degree: number, known: Rows): Word {
    const start = s * this.columns + block.first;
    const word = new Map<number, Uint8Array>();
    for (const [node, answer] of this.#byNode) {
      if (!nodes.includes(node)) continue;
      const row = new Uint8Array(answer.subarray(start, start + block.width));
      word.set(node, combine(powers(node, known.length, degree), known, row));
    }
    return word;
  }

  store(block: Block, planes: Rows): void {
    const {
      slot,
      params: { k },
    } = this;
    planes.forEach((plane, q) => {
      for (let w = 0, at = this.#start(block, q); w < plane.length; w++, at += k)
        slot[at] = plane[w];
    });
  }

  load(block: Block): Rows {
    const {
      slot,
      params: { k, L },
    } = this;
    return Array.from({ length: k * L }, (_, q) => {
      const plane = new Uint8Array(block.width);
      for (let w = 0, at = this.#start(block, q); w < plane.length; w++, at += k)
        plane[w] = slot[at];
      return plane;
    });
  }

  #start(block: Block, plane: number): number {
    const { k, L } = this.params;
    const stripe = L - 1 - Math.floor(plane / k);
    return (stripe * this.columns + block.first) * k + (plane % k);
  }
}
