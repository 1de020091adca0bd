import { InputError } from "../errors.js";
import { MAX_NODES } from "../limits.js";

const gcd = (a: number, b: number): number => (b ? gcd(b, a % b) : a);

/** n nodes store 1/k of the data each; t may collude, b may lie and r may stay silent. */
export class Params {
  /** How many nodes a retrieval can do without. */
  readonly spare: number;
  /** How many right answers determine a slot. */
  readonly K: number;
  /** How many low coefficients of an answer are noise. */
  readonly d: number;
  /** New coefficients per round. */
  readonly rho: number;
  /** Stripes. */
  readonly L: number;
  /** Rounds. */
  readonly S: number;
  readonly nodes: readonly number[];

  constructor(
    readonly n: number,
    readonly k: number,
    readonly t: number,
    readonly b: number,
    readonly r: number,
  ) {
    this.spare = 2 * b + r;
    this.K = n - this.spare;
    this.d = k + t - 1;
    this.rho = this.K - this.d;
    const whole = [n, k, t, b, r].every((value) => Number.isInteger(value) && value >= 0);
    if (!whole || k < 1 || t < 1 || n > MAX_NODES || this.rho < 1) {
      throw new InputError(
        `(n,k,t,b,r) = (${[n, k, t, b, r].join()}) is impossible. Use whole numbers with ` +
          `n > k+t+2b+r-1, k >= 1, t >= 1, b >= 0, r >= 0 and n <= ${MAX_NODES}.`,
      );
    }
    this.L = this.rho / gcd(this.rho, k);
    this.S = k / gcd(this.rho, k);
    this.nodes = Array.from({ length: n }, (_, i) => i + 1);
  }
}
