import type { KeyObject } from "node:crypto";
import { setImmediate as turn } from "node:timers/promises";
import { FormatError } from "../errors.js";
import type { Shape } from "../formats/shape.js";
import { verifySlot } from "../formats/slot.js";
import { Answers } from "../scheme/answers.js";
import { judge, type Blame } from "../scheme/blame.js";
import { Decoder, type Work } from "../scheme/decoder.js";

const SLICE_MS = 5;

/** Runs `work` with turns for the event loop. After each, `proceed` may abandon it. */
export async function paced<Result>(
  work: Work<Result>,
  proceed = () => true,
): Promise<Result | undefined> {
  while (proceed()) {
    const end = performance.now() + SLICE_MS;
    do {
      const step = work.next();
      if (step.done) return step.value;
    } while (performance.now() < end);
    await turn();
  }
  return undefined;
}

/** Decodes a request's items from the answers so far, with the signature as the judge. */
export class SlotDecoder {
  /** Empty until every item has verified. */
  contents: readonly Uint8Array[] = [];
  readonly nodes = new Set<number>();
  readonly #decoder: Decoder;
  readonly #candidates: Uint8Array[] = [];

  constructor(
    key: KeyObject,
    version: Uint8Array,
    shape: Shape,
    indices: readonly number[],
    budget?: number,
  ) {
    const check = (item: number, padded: Uint8Array) => {
      try {
        this.#candidates[item] = verifySlot(key, version, indices[item], padded);
        return true;
      } catch (error) {
        if (error instanceof FormatError) return false;
        throw error;
      }
    };
    const answers = new Answers(shape.params, shape.columns, indices.length);
    this.#decoder = new Decoder(answers, check, budget);
  }

  get outOfBudget(): boolean {
    return this.#decoder.outOfBudget;
  }

  get failures(): number {
    return this.#decoder.failures;
  }

  /** `answer` has the axes item, round and column. */
  add(node: number, answer: Uint8Array): void {
    this.nodes.add(node);
    this.#decoder.answers.add(node, answer);
  }

  /** Takes the answers that it does not have yet, and says whether there were any. */
  addNew(answers: ReadonlyMap<number, Uint8Array>): boolean {
    const fresh = [...answers].filter(([node]) => !this.nodes.has(node));
    for (const [node, answer] of fresh) this.add(node, answer);
    return fresh.length > 0;
  }

  /** True once every item has verified, and false if that takes another answer. */
  *decode(): Work<boolean> {
    const done = yield* this.#decoder.run();
    if (done) this.contents = this.#candidates;
    return done;
  }

  judge(failed: readonly number[], blame: Blame): Work<void> {
    return judge(this.#decoder, failed, blame);
  }
}
