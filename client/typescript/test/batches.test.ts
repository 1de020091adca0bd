import assert from "node:assert/strict";
import { test } from "node:test";
import { ristretto255_oprf } from "@noble/curves/ed25519.js";
import { InputError } from "../src/errors.js";
import { blind, itemKeys, loadVoprf } from "../src/formats/oprf.js";
import { Shape } from "../src/formats/shape.js";
import { digest } from "../src/formats/tags.js";
import { MAX_TICKET_ITEMS } from "../src/limits.js";
import { leastGroups } from "../src/scheme/bound.js";
import { groupsOf } from "../src/scheme/groups.js";
import { grouped } from "../src/scheme/layout.js";
import { Params } from "../src/scheme/params.js";
import { arrange, EMPTY, place } from "../src/scheme/placement.js";
import { byCodePoint, parseSize } from "../src/text.js";
import { complete, Seeded } from "./support.js";

const random = new Seeded("batches");

/** By trying every way. */
function placeable(options: number[][], taken: number[] = []): boolean {
  const next = options.at(taken.length);
  return !next || next.some((at) => !taken.includes(at) && placeable(options, [...taken, at]));
}

test("a placement is found exactly when there is one", () => {
  const outcomes = new Set<boolean>();
  for (let run = 0; run < 1000; run++) {
    const [tables, groups] = [2 + random.below(2), 2 + random.below(3)];
    const grouping = { tables, groups, seed: random.bytes(32) };
    const wanted = Array.from({ length: 1 + random.below(10) }, () => random.below(30));
    const distinct = [...new Set(wanted)];
    const found = groupsOf(grouping, distinct);
    const options = distinct.map((_, at) => found.map((row, table) => table * groups + row[at]));
    const placed = place(grouping, wanted);
    outcomes.add(Boolean(placed));
    assert.equal(Boolean(placed), placeable(options));
    if (!placed) continue;
    assert.equal(placed.filter((slot) => slot !== EMPTY).length, distinct.length);
    assert.ok(distinct.every((slot, at) => options[at].includes(placed.indexOf(slot))));
  }
  assert.equal(outcomes.size, 2);
});

test("placing takes the same steps for distinct slots and for one slot repeated", () => {
  for (const [items, tables] of [
    [8, 3],
    [256, 4],
    [300, 5],
  ]) {
    const steps = [1, 0].map((stride) => {
      const grouping = { tables, groups: leastGroups(items, tables), seed: random.bytes(32) };
      const wanted = Array.from({ length: items }, (_, at) => at * stride);
      const { floor } = Math;
      let bids = 0;
      // Each bid rounds one price.
      Math.floor = (value) => (bids++, floor(value));
      try {
        assert.ok(place(grouping, wanted));
      } finally {
        Math.floor = floor;
      }
      return bids;
    });
    assert.ok(steps[0] > items);
    assert.equal(steps[0], steps[1]);
  }
});

test("too few groups for a safe seed are refused", () => {
  const wanted = [1, 2, 3, 4, 5, 6, 7, 8];
  assert.throws(() => arrange(4, 8, wanted), InputError);
  assert.notDeepEqual(arrange(4, 9, wanted).seed, arrange(4, 9, wanted).seed);
});

test("every layout is within the limits, and a sweep reaches the last slot", () => {
  const kinds = new Set<string>();
  for (let run = 0; run < 60; run++) {
    const params = [new Params(9, 4, 1, 1, 1), new Params(14, 4, 2, 1, 1)][run % 2];
    const [slots, items, size] = [18, 14, 16].map(
      (top) => 1 + random.below(2 ** random.below(top + 1)),
    );
    const extent = { params, slots, slotBytes: 72 + size };
    const layouts = grouped(extent, items) ?? [];
    for (const { items: part, tables, groups, first } of layouts) {
      const seed = new Uint8Array(first === undefined ? 32 : 0);
      const shape = new Shape(extent, tables, { groups, seed });
      const sent = [...shape.chunks()].reduce((sum, each) => sum + each.height * each.width, 0);
      assert.ok(sent === shape.answerBytes && part >= 1 && part <= MAX_TICKET_ITEMS);
      assert.ok(first === undefined || groups * layouts.length >= slots);
      kinds.add(typeof first);
    }
    if (layouts.length)
      assert.equal(
        layouts.reduce((sum, each) => sum + each.items, 0),
        items,
      );
  }
  assert.equal(kinds.size, 2);
});

test("proofs may cover any runs of elements, and one changed element spoils its proof", async () => {
  const [voprf, server] = [await loadVoprf(), ristretto255_oprf.voprf];
  const { secretKey, publicKey } = server.deriveKeyPair(random.bytes(32), new Uint8Array());
  const blindings = complete(blind(voprf, random.bytes(16), ["a", "b", "", "a", "c"]));
  const evaluations = [blindings.slice(0, 1), blindings.slice(1)].map((run) => {
    const elements = run.map(({ blinded }) => blinded);
    const { proof, evaluated } = server.blindEvaluateBatch(secretKey, publicKey, elements);
    return Buffer.concat([proof, ...evaluated]);
  });
  const keys = (given: Uint8Array[]) => complete(itemKeys(voprf, blindings, given, publicKey));
  assert.deepEqual(
    keys(evaluations),
    blindings.map(({ input, blind: scalar, blinded }) => {
      const { proof, evaluated } = server.blindEvaluate(secretKey, publicKey, blinded);
      return digest(
        "item-key",
        server.finalize(input, scalar, evaluated, blinded, publicKey, proof),
      );
    }),
  );
  assert.throws(() => keys(evaluations.slice(1)), { reason: "length" });
  for (const element of [evaluations[0].subarray(64), Buffer.alloc(32), Buffer.alloc(32, 0xff)]) {
    const changed = Buffer.concat([evaluations[1].subarray(0, -32), element]);
    assert.throws(() => keys([evaluations[0], changed]), { reason: "proof" });
  }
});

test("sizes are read as people write them", () => {
  assert.deepEqual(["65536", "64KiB", " 1.1 MB ", "0.0001k", "-1", "1 kiwi", ""].map(parseSize), [
    65_536,
    65_536,
    1_100_000,
    1,
    undefined,
    undefined,
    undefined,
  ]);
});

test("names are ordered by code point", () => {
  const names = ["", "a", "ab", "\uff21", "\u{1f600}", "\u{1f601}"];
  assert.deepEqual(names.toReversed().sort(byCodePoint), names);
});
