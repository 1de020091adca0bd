import assert from "node:assert/strict";
import { test } from "node:test";
import type { VerifiedSlot } from "../src/formats/slot.js";
import { multiply } from "../src/scheme/field.js";
import { subsets } from "../src/scheme/locate.js";
import { Params } from "../src/scheme/params.js";
import { blameOf, Seeded, Trial } from "./support.js";

const PAPER = new Params(9, 4, 1, 1, 1);
const MANY = [
  PAPER,
  new Params(14, 4, 2, 1, 1),
  new Params(12, 2, 3, 2, 0),
  new Params(11, 3, 1, 2, 1),
  new Params(5, 1, 1, 1, 1),
];
const random = new Seeded("decoder");
const CONTENTS = [random.bytes(150), random.bytes(3), Buffer.alloc(0)];

const ATTACKS: Record<string, (trial: Trial, bad: number[]) => void> = {
  "random bytes"(trial, bad) {
    for (const node of bad) {
      const errors = random.bytes(trial.shape.answerBytes);
      trial.corrupt(node, (at) => errors[at]);
    }
  },
  "one bit"(trial, bad) {
    for (const node of bad) trial.corrupt(node, (at) => Number(at === trial.shape.answerBytes - 1));
  },
  "a consistent wrong polynomial"(trial, bad) {
    const roots = trial.params.nodes
      .filter((node) => !bad.includes(node))
      .slice(0, trial.params.K - 1);
    for (const node of bad)
      trial.corrupt(node, () => roots.reduce((value, root) => multiply(value, node ^ root), 1));
  },
};

function assertRight(trial: Trial, slots: readonly VerifiedSlot[]): void {
  assert.deepEqual(
    slots.map(({ content }) => Buffer.from(content)),
    trial.indices.map((index) => trial.contents[index]),
  );
}

for (const [name, attack] of Object.entries(ATTACKS)) {
  test(`any three of nine nodes may send ${name}`, () => {
    const triples = new Map([...subsets(PAPER.nodes, 3)].map((bad) => [bad.join(), bad]));
    assert.equal(triples.size, 84);
    for (const bad of triples.values()) {
      const trial = new Trial(PAPER, CONTENTS, [random.below(3)], random);
      attack(trial, bad);
      const { batch } = trial.decode(random.sample(PAPER.nodes, 9));
      assertRight(trial, batch.slots);
      assert.ok(blameOf(batch, PAPER).lying.every((node) => bad.includes(node)));
    }
  });
}

test("2b+r bad nodes give the right bytes, and one more never gives wrong ones", () => {
  let failures = 0;
  for (let run = 0; run < 150; run++) {
    const params = MANY[run % MANY.length];
    const trial = new Trial(params, CONTENTS, [random.below(3), random.below(3)], random);
    const extra = run % 2;
    const bad = random.sample(params.nodes, params.spare + extra);
    for (const node of bad.splice(0, random.below(bad.length + 1))) trial.answers.delete(node);
    Object.values(ATTACKS)[run % 3](trial, bad);
    const { batch, done } = trial.decode(random.sample(params.nodes, params.n));
    if (done || !extra) assertRight(trial, batch.slots);
    else failures++;
  }
  assert.ok(failures > 0);
});

for (const [name, period] of [
  ["round", Infinity],
  ["column", 1],
  ["thousand columns", 1000],
] as const) {
  test(`b liars may change with every ${name}`, () => {
    for (const params of MANY) {
      const trial = new Trial(params, [random.bytes(20_000)], [0], random);
      const { columns } = trial.shape;
      const shift = (at: number) =>
        params.b * (Math.floor(at / columns) + Math.floor((at % columns) / period));
      for (const node of params.nodes)
        trial.corrupt(node, (at) =>
          (node + shift(at)) % params.n < params.b ? 1 + (at % 255) : 0,
        );
      if (params.r) trial.answers.delete(2);
      assertRight(trial, trial.decode(params.nodes, trial.batch(0)).batch.slots);
    }
  });
}

test("many unrelated liars are found without a search", () => {
  const params = new Params(40, 10, 2, 5, 2);
  const trial = new Trial(params, [random.bytes(5000)], [0], random);
  ATTACKS["random bytes"](trial, random.sample(params.nodes, params.spare - 1));
  assertRight(trial, trial.decode(params.nodes, trial.batch(0)).batch.slots);
});

test("one search serves all the items of a request", () => {
  const steps = [1, 40].map((items) => {
    const trial = new Trial(
      PAPER,
      CONTENTS,
      Array.from({ length: items }, (_, at) => at % 3),
      random,
    );
    ATTACKS["one bit"](trial, [1, 4, 6]);
    const outcome = trial.decode();
    assertRight(trial, outcome.batch.slots);
    return outcome.steps;
  });
  // Only the last item has errors. The others are checked once before the search, and once after.
  assert.ok(steps[0] > 20);
  assert.equal(steps[1], steps[0] + 2 * 39);
});

test("items that straddle the blocks of the wide word are decoded and judged", () => {
  const trial = new Trial(PAPER, [random.bytes(11_000), random.bytes(7)], [0, 1, 0, 0], random);
  ATTACKS["one bit"](trial, [2]);
  const { batch } = trial.decode();
  assertRight(trial, batch.slots);
  batch.addNew(trial.answers);
  assert.deepEqual(blameOf(batch, PAPER), { lying: [2], suspect: [] });
});

test("the search stops at its budget", () => {
  const trial = new Trial(PAPER, CONTENTS, [0], random);
  ATTACKS["one bit"](trial, [1, 4, 6]);
  const { batch, done } = trial.decode(PAPER.nodes, trial.batch(2));
  assert.deepEqual([done, batch.outOfBudget, batch.slots], [false, true, []]);
});

test("an error in one item's padding and another's content has the same effect on both", () => {
  for (const bad of [[1], [2, 5], [1, 2, 3], [1, 2, 3, 4]]) {
    const [long, ...others] = [0, 1, 2].map((index) => {
      const trial = new Trial(PAPER, CONTENTS, [index], random);
      for (const node of bad) trial.corrupt(node, (at) => (at === 30 ? node + 100 : 0));
      const { batch, done, steps } = trial.decode();
      return { done, steps, nodes: batch.nodes.size, blame: done && blameOf(batch, PAPER) };
    });
    assert.ok(long.nodes > PAPER.K);
    assert.deepEqual(others, [long, long]);
  }
});
