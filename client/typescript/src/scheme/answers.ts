import type { Word } from "./code.js";
import { combine, powers, type Rows } from "./field.js";
import type { Params } from "./params.js";

// Small enough for the cache, and for the event loop to get a turn between blocks.
const BLOCK_COLUMNS = 4096;

export interface Block {
  readonly first: number;
  readonly width: number;
}

/** The part of a block that lies in one item, from its column `column` and the block's `offset`. */
interface Run {
  readonly item: number;
  readonly column: number;
  readonly offset: number;
  readonly width: number;
}

/**
 * The answers to one request, and the padded slots that they are decoded into.
 *
 * The columns of all items stand side by side, as one wide word. A block of it is S·rho `planes`:
 * its coefficients as rows, the last stripe's first.
 */
export class Answers {
  readonly slots: readonly Uint8Array[];
  readonly #byNode = new Map<number, Uint8Array>();

  /** Each of the `items` has this many `columns`. */
  constructor(
    readonly params: Params,
    readonly columns: number,
    items: number,
  ) {
    const size = params.L * params.k * columns;
    const all = new Uint8Array(items * size);
    this.slots = Array.from({ length: items }, (_, item) =>
      all.subarray(item * size, (item + 1) * size),
    );
  }

  get nodes(): number[] {
    return [...this.#byNode.keys()].sort((a, b) => a - b);
  }

  /** `answer` has the axes item, round and column. */
  add(node: number, answer: Uint8Array): void {
    this.#byNode.set(node, answer);
  }

  *blocks(): Generator<Block> {
    const total = this.slots.length * this.columns;
    for (let first = 0; first < total; first += BLOCK_COLUMNS) {
      yield { first, width: Math.min(BLOCK_COLUMNS, total - first) };
    }
  }

  /** Round s of these nodes, less the terms from `degree` up, whose coefficients are `known`. */
  word(nodes: readonly number[], s: number, block: Block, degree: number, known: Rows): Word {
    const runs = this.#runs(block);
    const word = new Map<number, Uint8Array>();
    for (const [node, answer] of this.#byNode) {
      if (!nodes.includes(node)) continue;
      const row = new Uint8Array(block.width);
      for (const { item, column, offset, width } of runs) {
        const start = (item * this.params.S + s) * this.columns + column;
        row.set(answer.subarray(start, start + width), offset);
      }
      word.set(node, combine(powers(node, known.length, degree), known, row));
    }
    return word;
  }

  store(block: Block, planes: Rows): void {
    const { k } = this.params;
    for (const { item, column, offset, width } of this.#runs(block)) {
      const slot = this.slots[item];
      planes.forEach((plane, q) => {
        for (let w = 0, at = this.#start(column, q); w < width; w++, at += k)
          slot[at] = plane[offset + w];
      });
    }
  }

  load(block: Block): Rows {
    const { k, L } = this.params;
    const planes = Array.from({ length: k * L }, () => new Uint8Array(block.width));
    for (const { item, column, offset, width } of this.#runs(block)) {
      const slot = this.slots[item];
      planes.forEach((plane, q) => {
        for (let w = 0, at = this.#start(column, q); w < width; w++, at += k)
          plane[offset + w] = slot[at];
      });
    }
    return planes;
  }

  #runs(block: Block): Run[] {
    const runs = [];
    for (let offset = 0, width; offset < block.width; offset += width) {
      const column = (block.first + offset) % this.columns;
      width = Math.min(block.width - offset, this.columns - column);
      runs.push({ item: (block.first + offset - column) / this.columns, column, offset, width });
    }
    return runs;
  }

  #start(column: number, plane: number): number {
    const { k, L } = this.params;
    const stripe = L - 1 - Math.floor(plane / k);
    return (stripe * this.columns + column) * k + (plane % k);
  }
}
