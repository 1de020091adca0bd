/**
 * Places each wanted slot in one of its groups, no two in one group.
 *
 * This is matching by auction. In each round, every slot without a group takes its cheapest one,
 * evicts whoever was there, and raises the price to one more than that of its second choice. So a
 * price never exceeds the number of moves that it takes to free the group.
 *
 * A node can time the client. Repeated and placed slots therefore bid too, for a spare group, and
 * the rounds go on for a number that depends on public values alone and nearly always suffices.
 */

import { randomBytes } from "node:crypto";
import { InputError } from "../errors.js";
import { FAILURE_LIMIT, failureBound } from "./bound.js";
import { groupsOf, SEED_BYTES, type Grouping } from "./groups.js";

/** Each group's slot, table after table, or EMPTY. */
export type Placed = readonly number[];
export const EMPTY = -1;

/** A placement under a fresh seed. Leave the repeats in `wanted`, as their number is secret. */
export function arrange(
  tables: number,
  groups: number,
  wanted: readonly number[],
): { seed: Uint8Array; placed: Placed } {
  if (failureBound(wanted.length, tables, groups) > FAILURE_LIMIT) {
    throw new InputError("With so few groups the seed could tell of the items. Use more.");
  }
  for (;;) {
    const seed = randomBytes(SEED_BYTES);
    const placed = place({ tables, groups, seed }, wanted);
    if (placed) return { seed, placed };
  }
}

/** Each distinct slot of `wanted` in one group. Undefined only if there is no way to do that. */
export function place(grouping: Grouping, wanted: readonly number[]): Placed | undefined {
  const [{ tables, groups }, count] = [grouping, wanted.length];
  const [choices, distinct] = [groupsOf(grouping, wanted), firstOfItsKind(wanted)];
  const spare = tables * groups;
  const prices = new Int32Array(spare + 1);
  const holders = new Int32Array(spare + 1).fill(count);
  const held = new Int32Array(count).fill(spare);
  const waiting = distinct.slice();
  const rounds = leastRounds(count, tables, spare);
  for (let round = 0; round < rounds || waiting.includes(1); round++) {
    for (let item = 0; item < count; item++) {
      // A cost has its table's rank in it, so that taking the least needs no branch.
      let [best, second] = [count * tables, count * tables];
      for (let rank = 0; rank < tables; rank++) {
        const table = (item + rank) % tables;
        const cost = prices[table * groups + choices[table][item]] * tables + rank;
        second = Math.min(second, Math.max(best, cost));
        best = Math.min(best, cost);
      }
      // No way to a free group is this long, so there is none.
      if (waiting[item] & Number(best >= count * tables)) return undefined;
      const table = (item + best) % tables;
      const bid = spare + waiting[item] * (table * groups + choices[table][item] - spare);
      holders[bid] = item;
      prices[bid] = Math.floor(second / tables) + 1;
      held[item] += waiting[item] * (bid - held[item]);
    }
    for (let item = 0; item < count; item++)
      waiting[item] = distinct[item] & Number(holders[held[item]] !== item);
  }
  const slots = [...wanted, EMPTY];
  return Array.from(holders.subarray(0, spare), (holder) => slots[holder]);
}

/** Twice what a placement takes, or more. That grows as free groups get scarce. */
function leastRounds(items: number, tables: number, total: number): number {
  if (items <= tables) return 1;
  return Math.min(items, 12 + Math.floor((5 * total) / Math.max(total - items, 1)));
}

function firstOfItsKind(values: readonly number[]): Uint8Array {
  const first = new Uint8Array(values.length);
  let last = EMPTY;
  for (const key of Float64Array.from(values, (value, at) => value * values.length + at).sort()) {
    const at = key % values.length;
    first[at] = Number(values[at] !== last);
    last = values[at];
  }
  return first;
}
