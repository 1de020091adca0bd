import type { KeyObject } from "node:crypto";
import { setImmediate as turn } from "node:timers/promises";
import { FormatError, SearchBudgetError } from "../errors.js";
import type { History } from "../formats/history.js";
import type { Shape } from "../formats/shape.js";
import { decoySlot, verifySlot, type VerifiedSlot } from "../formats/slot.js";
import { Answers } from "../scheme/answers.js";
import { judge, type Blame } from "../scheme/blame.js";
import { Decoder, DEFAULT_BUDGET, type Work } from "../scheme/decoder.js";
import { nonzero } from "../scheme/field.js";
import { EMPTY, type Placed } from "../scheme/placement.js";
import { tooMany, type Faults } from "../transport/faults.js";

const SLICE_MS = 5;

/** Runs `work` with turns for the event loop. After each, `proceed` may abandon it. */
export async function paced<Result>(work: Work<Result>): Promise<Result>;
export async function paced<Result>(
  work: Work<Result>,
  proceed: () => boolean,
): Promise<Result | undefined>;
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

/** What a request asked for, and so what its answers must decode to. Plain data. */
export interface Question {
  readonly key: KeyObject;
  readonly history: History;
  readonly shape: Pick<Shape, "params" | "columns" | "groups">;
  readonly placed: Placed;
  readonly masked?: boolean;
}

/** Decodes a request's slots from the answers so far, with the signature as the judge. */
export class SlotDecoder {
  /** One for each group, once all have verified. That of an empty group means nothing. */
  slots: readonly VerifiedSlot[] = [];
  readonly nodes = new Set<number>();
  readonly #question: Question;
  readonly #decoder: Decoder;
  readonly #decoy: ReturnType<typeof decoySlot> | undefined;
  readonly #candidates: VerifiedSlot[] = [];

  constructor(question: Question, budget?: number) {
    const { history, shape, placed } = (this.#question = question);
    const answers = new Answers(shape.params, shape.columns, placed.length);
    if (shape.groups > 1) this.#decoy = decoySlot(history, answers.slots[0].length);
    this.#decoder = new Decoder(answers, this.#check.bind(this), budget);
  }

  get outOfBudget(): boolean {
    return this.#decoder.outOfBudget;
  }

  get failures(): number {
    return this.#decoder.failures;
  }

  /** `answer` has the axes group, round and column. */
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

  /** True once every slot has verified, and false if that takes another answer. */
  *decode(): Work<boolean> {
    const done = yield* this.#decoder.run();
    if (done) this.slots = this.#candidates;
    return done;
  }

  judge(failed: readonly number[], blame: Blame): Work<void> {
    return judge(this.#decoder, failed, blame);
  }

  /** The error for answers that did not verify, or with `late` not in the time that there was. */
  failure(faults: Faults, late: boolean): Error {
    const [{ shape, masked }, answered] = [this.#question, this.nodes.size];
    if (this.outOfBudget) {
      return new SearchBudgetError(
        `None of ${DEFAULT_BUDGET} subsets of the ${answered} answers verified, and the search ` +
          "stops there. Check the nodes, or retry with a larger b.",
      );
    }
    const { spare } = shape.params;
    const what =
      `The answers of ${answered} nodes do not verify${late ? " in time" : ""}: more than ` +
      `${spare} nodes are lying or down${masked ? ", or the beacon's masks are wrong" : ""}`;
    return tooMany(faults, spare, what);
  }

  /**
   * Which groups are empty depends on the items, so each takes the same work and fails alike. A
   * decoy is verified for an empty one, as zeros in place of a signature would be refused sooner.
   */
  #check(group: number, padded: Uint8Array): boolean {
    const [{ key, history, placed }, decoy] = [this.#question, this.#decoy];
    const blank = decoy && !nonzero(padded);
    try {
      if (decoy && placed[group] === EMPTY) {
        this.#candidates[group] = verifySlot(decoy.key, history, 0, decoy.padded);
        if (!blank) throw new FormatError("An empty group is not zero.", "padding");
      } else this.#candidates[group] = verifySlot(key, history, placed[group], padded);
      return true;
    } catch (error) {
      if (error instanceof FormatError) return false;
      throw error;
    }
  }
}
