/** Three ways to find the nodes that are wrong. None of them sees anything but syndromes. */

import type { Code } from "./code.js";
import { addScaled, column, inverse, multiply, nonzero, type Rows } from "./field.js";

/** The columns in which some syndrome is not zero. */
export function* badColumns(syndromes: Rows): Generator<number, undefined> {
  if (!syndromes.some(nonzero)) return;
  for (let at = 0; at < syndromes[0].length; at++) {
    if (syndromes.some((row) => row[at])) yield at;
  }
}

/** Berlekamp–Massey on one column. Undefined if over half the redundancy is wrong. */
export function locateInColumn(code: Code, syndromes: readonly number[]): number[] | undefined {
  let locator = [1, ...syndromes.map(() => 0)];
  let [earlier, earlierDiscrepancy, shift, errors] = [locator, 1, 1, 0];
  for (let i = 0; i < syndromes.length; i++, shift++) {
    let discrepancy = 0;
    for (let e = 0; e <= errors; e++) discrepancy ^= multiply(locator[e], syndromes[i - e]);
    if (!discrepancy) continue;
    const next = locator.slice();
    const factor = multiply(discrepancy, inverse(earlierDiscrepancy));
    for (let e = shift; e < next.length; e++) next[e] ^= multiply(factor, earlier[e - shift]);
    if (2 * errors <= i) {
      [earlier, earlierDiscrepancy, shift, errors] = [locator, discrepancy, 0, i + 1 - errors];
    }
    locator = next;
  }
  const roots = code.nodes.filter((node) => {
    let value = 0;
    for (let e = 0; e <= errors; e++) value = multiply(value, node) ^ locator[e];
    return !value;
  });
  return 2 * errors <= syndromes.length && roots.length === errors ? roots : undefined;
}

/** Metzner–Kapturowski: the nodes whose column of the parity check lies in the syndromes' span. */
export function locateJointly(code: Code, syndromes: Rows): number[] {
  const basis: { pivot: number; vector: Uint8Array }[] = [];
  const reduce = (vector: Uint8Array): number => {
    for (const each of basis) addScaled(vector, vector[each.pivot], each.vector);
    return vector.findIndex(Boolean);
  };
  for (const at of badColumns(syndromes)) {
    const vector = Uint8Array.from(column(syndromes, at));
    const pivot = reduce(vector);
    if (pivot < 0) continue;
    basis.push({ pivot, vector: vector.map((x) => multiply(x, inverse(vector[pivot]))) });
    if (basis.length === code.redundancy) return [];
  }
  return code.nodes.filter((_, i) => reduce(Uint8Array.from(column(code.parityCheck, i))) < 0);
}

/**
 * Every subset of `size` nodes, some more than once: those that avoid any one liar, then any
 * two, … To avoid e liars it is enough to leave out e whole groups, which takes far fewer
 * subsets than choosing single nodes.
 */
export function* subsets(nodes: readonly number[], size: number): Generator<number[]> {
  const redundancy = nodes.length - size;
  yield nodes.slice(0, size);
  for (let liars = 1; liars <= redundancy; liars++) {
    const group = Math.floor(redundancy / liars);
    const pool = nodes.slice(0, size + liars * group);
    for (const left of choose(Math.ceil(pool.length / group), liars)) {
      yield pool.filter((_, i) => !left.includes(Math.floor(i / group))).slice(0, size);
    }
  }
}

function* choose(from: number, count: number): Generator<number[]> {
  if (!count) yield [];
  else {
    for (let last = count - 1; last < from; last++) {
      for (const rest of choose(last, count - 1)) yield [...rest, last];
    }
  }
}
