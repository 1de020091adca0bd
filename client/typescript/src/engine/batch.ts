import type { KeyObject } from "node:crypto";
import { FormatError } from "../errors.js";
import type { Shape } from "../formats/shape.js";
import { verifySlot } from "../formats/slot.js";
import { judge, type Blame } from "../scheme/blame.js";
import { Decoder, type Work } from "../scheme/decoder.js";

/** Decodes a request's items from the answers so far, with the signature as the judge. */
export class Batch {
  /** The content of each item that has verified. */
  readonly contents: Uint8Array[] = [];
  readonly nodes = new Set<number>();
  readonly #shape: Shape;
  readonly #decoders: Decoder[];

  constructor(
    key: KeyObject,
    version: Uint8Array,
    shape: Shape,
    indices: readonly number[],
    budget?: number,
  ) {
    const accept = (index: number, padded: Uint8Array) => {
      try {
        this.contents.push(verifySlot(key, version, index, padded));
        return true;
      } catch (error) {
        if (error instanceof FormatError) return false;
        throw error;
      }
    };
    this.#shape = shape;
    this.#decoders = indices.map(
      (index) =>
        new Decoder(shape.params, shape.columns, (padded) => accept(index, padded), budget),
    );
  }

  get outOfBudget(): boolean {
    return this.#decoders.some((decoder) => decoder.outOfBudget);
  }

  /** `answer` has the axes item, round and column. */
  add(node: number, answer: Uint8Array): void {
    const size = this.#shape.answerBytes / this.#shape.batch;
    this.nodes.add(node);
    this.#decoders.forEach((decoder, item) => {
      decoder.answers.add(node, answer.subarray(item * size, (item + 1) * size));
    });
  }

  /** True once every item has verified, and false if that takes another answer. */
  *decode(): Work<boolean> {
    let hint: readonly number[] = [];
    for (const decoder of this.#decoders.slice(this.contents.length)) {
      if (!(yield* decoder.run(hint))) return false;
      hint = decoder.trusted[0];
    }
    return true;
  }

  *judge(failed: readonly number[], blame: Blame): Work<void> {
    for (const decoder of this.#decoders) yield* judge(decoder, failed, blame);
  }
}
