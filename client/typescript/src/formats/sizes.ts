/** A folder's list of sizes, and the narrower slots that a client can then ask for. */

import { sealedSize } from "./seal.js";
import { OVERHEAD } from "./slot.js";

/** A file of class e has at most about 2^e bytes. */
export class Sizes {
  /** The first slot of the lowest class. */
  readonly smallest: number;
  readonly #counts = new Uint32Array(256);

  constructor(readonly classes: Uint8Array) {
    for (const each of classes) this.#counts[each]++;
    this.smallest = classes.indexOf(this.#counts.findIndex(Boolean));
  }

  countUpTo(sizeClass: number): number {
    return this.#counts.subarray(0, sizeClass + 1).reduce((sum, count) => sum + count);
  }
}

/** The length of a slot that holds every file of the class, in whole columns. */
export function coverBytes(sizeClass: number, k: number, sealed: boolean): number {
  const size = 2 ** sizeClass;
  return Math.ceil((OVERHEAD + (sealed ? sealedSize(size) : size)) / k) * k;
}

/** `cover` rounded up to a power of two, times the least power of 4 that holds these classes. */
export function coveringClass(cover: number, classes: readonly number[]): number {
  let least = 0;
  while (2 ** least < cover) least++;
  const short = classes.reduce((highest, each) => Math.max(highest, each), least) - least;
  return least + short + (short % 2);
}
