import { randomBytes } from "node:crypto";
import { addScaled, power } from "./field.js";
import type { Params } from "./params.js";
import { EMPTY, type Placed } from "./placement.js";

/** One request's queries, one for each table of `groups` groups. Each needs a new instance. */
export class Queries {
  readonly #params: Params;
  readonly #slots: number;
  readonly #placed: Placed;
  readonly #groups: number;
  readonly #noise: Uint8Array[];

  constructor(
    params: Params,
    slots: number,
    placed: Placed,
    groups = 1,
    random: (size: number) => Uint8Array = randomBytes,
  ) {
    this.#params = params;
    this.#slots = slots;
    this.#placed = placed;
    this.#groups = groups;
    const size = (placed.length / groups) * params.S * slots * params.L;
    this.#noise = Array.from({ length: params.t }, () => random(size));
  }

  /** The axes are table, round, slot and stripe. */
  forNode(node: number): Uint8Array {
    const { k, t, rho, L, S } = this.#params;
    const query = new Uint8Array(this.#noise[0]);
    for (let e = 1; e < t; e++) addScaled(query, power(node, e), this.#noise[e]);
    this.#placed.forEach((index, group) => {
      // An empty group adds a selector of zeros to slot 0, and so takes the same work.
      const [table, filled] = [Math.floor(group / this.#groups), Number(index !== EMPTY)];
      for (let s = 0; s < S; s++) {
        const start = ((table * S + s) * this.#slots + Math.max(index, 0)) * L;
        for (let l = 0; l < L; l++) {
          const x = (s + 1) * rho - l * k + t - 1;
          if (x >= t) query[start + l] ^= filled * power(node, x);
        }
      }
    });
    return query;
  }
}
