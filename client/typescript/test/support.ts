import { createHash, generateKeyPairSync, sign } from "node:crypto";
import { SlotDecoder } from "../src/engine/decoding.js";
import { unpackHistory } from "../src/formats/history.js";
import { Shape } from "../src/formats/shape.js";
import { OVERHEAD } from "../src/formats/slot.js";
import { frame, sha256, u64 } from "../src/formats/tags.js";
import type { Work } from "../src/scheme/decoder.js";
import { multiply } from "../src/scheme/field.js";
import type { Params } from "../src/scheme/params.js";
import { Queries } from "../src/scheme/query.js";

export function complete<Result>(work: Work<Result>): Result {
  for (;;) {
    const step = work.next();
    if (step.done) return step.value;
  }
}

/** The verdict if every node without an answer is known to have failed. */
export function blameOf(
  batch: SlotDecoder,
  params: Params,
): { lying: number[]; suspect: number[] } {
  const { nodes } = params;
  const blame = { lying: new Set<number>(), suspect: new Set<number>() };
  complete(
    batch.judge(
      nodes.filter((node) => !batch.nodes.has(node)),
      blame,
    ),
  );
  return {
    lying: nodes.filter((node) => blame.lying.has(node)),
    suspect: nodes.filter((node) => blame.suspect.has(node) && !blame.lying.has(node)),
  };
}

export class Seeded {
  #draws = 0;

  constructor(private readonly seed: string) {}

  readonly bytes = (size: number): Buffer =>
    createHash("shake256", { outputLength: size }).update(`${this.seed} ${this.#draws++}`).digest();

  below(bound: number): number {
    return this.bytes(4).readUInt32BE() % bound;
  }

  sample(values: readonly number[], count: number): number[] {
    const left = [...values];
    return Array.from({ length: count }, () => left.splice(this.below(left.length), 1)[0]);
  }
}

const KEYS = generateKeyPairSync("ed25519");
const VERSION = Buffer.alloc(16, 7);

/** A retrieval with honest answers, worked out byte by byte as the protocol states them. */
export class Trial {
  readonly shape: Shape;
  readonly answers: Map<number, Uint8Array>;

  constructor(
    readonly params: Params,
    readonly contents: readonly Buffer[],
    readonly indices: readonly number[],
    random: Seeded,
  ) {
    const { k, L } = params;
    const slotBytes = OVERHEAD + Math.max(...contents.map(({ length }) => length));
    this.shape = new Shape({ params, slots: contents.length, slotBytes }, indices.length);
    const { columns, rows } = this.shape;
    const data = Buffer.concat(
      contents.map((content, index) => {
        const signature = sign(
          null,
          frame("slot", VERSION, u64(index), sha256(content)),
          KEYS.privateKey,
        );
        return Buffer.concat([u64(content.length), content, signature], k * L * columns);
      }),
    );
    const stripes = contents.length * L;
    const queries = new Queries(params, contents.length, indices, 1, random.bytes);
    const answer = (node: number) => {
      const query = queries.forNode(node);
      const share = new Uint8Array(data.length / k).map((_, at) =>
        data.subarray(at * k, (at + 1) * k).reduceRight((sum, c) => multiply(sum, node) ^ c, 0),
      );
      return new Uint8Array(rows * columns).map((_, at) => {
        const row = query.subarray(Math.floor(at / columns) * stripes).subarray(0, stripes);
        return row.reduce(
          (sum, factor, i) => sum ^ multiply(factor, share[i * columns + (at % columns)]),
          0,
        );
      });
    };
    this.answers = new Map(params.nodes.map((node) => [node, answer(node)]));
  }

  batch(budget?: number): SlotDecoder {
    const [history, { shape, indices: placed }] = [unpackHistory(VERSION), this];
    return new SlotDecoder({ key: KEYS.publicKey, history, shape, placed }, budget);
  }

  /** Adds the answers one at a time until they verify, and counts the decoder's steps. */
  decode(
    order = this.params.nodes,
    batch = this.batch(),
  ): { batch: SlotDecoder; done: boolean; steps: number } {
    let steps = 0;
    for (const node of order) {
      const answer = this.answers.get(node);
      if (!answer) continue;
      batch.add(node, answer);
      const work = batch.decode();
      let step;
      while (!(step = work.next()).done) steps++;
      if (step.value) return { batch, done: true, steps };
    }
    return { batch, done: false, steps };
  }

  /** XORs `error(position)` into the node's answer. */
  corrupt(node: number, error: (position: number) => number): void {
    this.answers.get(node)?.forEach((byte, at, answer) => (answer[at] = byte ^ error(at)));
  }
}
