/** Which version of a dataset to read. The rules are all here, and none of them does I/O. */

import { compare, type Manifest, type Rank } from "../formats/manifest.js";
import { hex } from "../formats/wire.js";
import type { Params } from "../scheme/params.js";

// Versions can change faster than a call completes; after this many new starts, it keeps to one.
const MAX_RESTARTS = 3;
// If the beacon missed a commit, a manifest older than this could cost a credit for nothing.
const MASKED_CACHE_SECONDS = 60;

/** What to do about the nodes that have not yet said which version they hold. */
export type Survey = "wait" | "wait briefly" | "choose" | "fail";

/** All that the rules need of a manifest. */
export type Version = Rank & Pick<Manifest, "kind" | "mode" | "params">;

/** One call's choice. */
export class VersionPolicy<Seen extends Version = Manifest> {
  /**
   * The number of nodes that may be bad: the largest 2b+r that the cluster, the caller or any
   * version seen allows for. Every rule uses it, and no other.
   */
  budget: number;
  readonly #n: number;
  readonly #least: Pick<Params, "b" | "r">;
  readonly #seen = new Map<string, Seen>();
  readonly #passedOver = new Set<string>();
  #restarts = 0;
  #paid = false;

  /** `b` and `r` are the least that the caller accepts, and `floor` is the highest serial used. */
  constructor(
    cluster: Params,
    b: number,
    r: number,
    readonly floor = 0,
  ) {
    this.budget = Math.max(cluster.spare, 2 * b + r);
    this.#n = cluster.n;
    this.#least = { b, r };
  }

  /** Takes note of a verified manifest, from wherever. */
  see(version: Seen): void {
    // A rollback gives a version a second manifest, and the later one counts.
    const known = this.#seen.get(hex(version.version));
    if (!known || compare(version, known) > 0) this.#seen.set(hex(version.version), version);
    const b = Math.max(version.params.b, this.#least.b);
    const r = Math.max(version.params.r, this.#least.r);
    this.budget = Math.max(this.budget, 2 * b + r);
  }

  /**
   * Whether to read a version that a survey chose `age` seconds ago, without another.
   *
   * That takes someone honest who will mention a newer one: the beacon, or one of the nodes whose
   * answers give the result.
   */
  mayReuse(cached: Seen, age: number): boolean {
    this.see(cached);
    if (cached.kind === "deleted" || !this.#acceptable(cached)) return false;
    return cached.mode === "plain" ? this.#n > 2 * this.budget : age < MASKED_CACHE_SECONDS;
  }

  /**
   * `offers` has an entry for each node that replied, which is empty if it holds nothing. `denied`
   * nodes refused this client, `pending` ones may yet reply, and `waited` says that a brief wait
   * has run out.
   */
  survey(
    offers: readonly (readonly Seen[])[],
    denied: number,
    pending: number,
    waited: boolean,
  ): Survey {
    const offered = offers.flat();
    for (const version of offered) this.see(version);
    const { budget } = this;
    const found = offered.some((version) => this.#acceptable(version));
    // A node that names a version which was passed over says nothing of the one before it.
    const telling = offers.filter((offer) => !offer.some((each) => this.passedOver(each))).length;
    if (waited || (found && telling > budget)) return "choose";
    const assured = offers.length >= Math.max(1, Math.min(this.#n - budget, budget + 1));
    // A dataset with a smaller k can be read from fewer nodes than the cluster's K.
    if (!pending) return assured || found ? "choose" : "fail";
    if (denied > budget) return "fail";
    return assured ? "wait briefly" : "wait";
  }

  /** The newest version seen that may be read. It may be a deletion. */
  choice(): Seen | undefined {
    return [...this.#seen.values()]
      .filter((each) => this.#acceptable(each))
      .sort(compare)
      .pop();
  }

  /** Whether word of a newer version ends the attempt on this one. */
  get followsNewer(): boolean {
    return this.#restarts < MAX_RESTARTS && !this.#paid && !this.anyPassedOver;
  }

  get anyPassedOver(): boolean {
    return this.#passedOver.size > 0;
  }

  passedOver({ version }: Seen): boolean {
    return this.#passedOver.has(hex(version));
  }

  notePayment(): void {
    this.#paid = true;
  }

  /**
   * After an attempt that `lacking` nodes had no share for: whether to survey again. The call goes
   * on only if the choice is then another.
   */
  mayRestart(tried: Seen, lacking: number): boolean {
    if (lacking > this.budget) this.#passedOver.add(hex(tried.version));
    this.#paid = false;
    return ++this.#restarts <= MAX_RESTARTS;
  }

  #acceptable(version: Seen): boolean {
    return version.serial >= this.floor && !this.passedOver(version);
  }
}
