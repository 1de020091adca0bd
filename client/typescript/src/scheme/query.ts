import { randomBytes } from "node:crypto";
import { addScaled, power } from "./field.js";
import type { Params } from "./params.js";

/** One request's queries for the slots at `indices`. Each request needs a new instance. */
export class Queries {
  readonly #params: Params;
  readonly #slots: number;
  readonly #indices: readonly number[];
  readonly #noise: Uint8Array[];

  constructor(
    params: Params,
    slots: number,
    indices: readonly number[],
    random: (size: number) => Uint8Array = randomBytes,
  ) {
    this.#params = params;
    this.#slots = slots;
    this.#indices = indices;
    const size = indices.length * params.S * slots * params.L;
    this.#noise = Array.from({ length: params.t }, () => random(size));
  }

  /** The axes are item, round, slot and stripe. */
  forNode(node: number): Uint8Array {
    const { k, t, rho, L, S } = this.#params;
    const query = new Uint8Array(this.#noise[0]);
    for (let e = 1; e < t; e++) addScaled(query, power(node, e), this.#noise[e]);
    this.#indices.forEach((index, item) => {
      for (let s = 0; s < S; s++) {
        const start = ((item * S + s) * this.#slots + index) * L;
        for (let l = 0; l < L; l++) {
          const x = (s + 1) * rho - l * k + t - 1;
          if (x >= t) query[start + l] ^= power(node, x);
        }
      }
    });
    return query;
  }
}
