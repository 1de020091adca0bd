import { asTimeout, checkDates, TIMEOUT_RULE, type Config } from "../config/config.js";
import { InputError } from "../errors.js";
import { compare, type Manifest } from "../formats/manifest.js";
import { largestBatch, Shape } from "../formats/shape.js";
import { hex, type Signed } from "../formats/wire.js";
import { GIB, MAX_REQUEST_MEMORY } from "../limits.js";
import { Deadline } from "../transport/deadline.js";
import { VersionGoneError } from "../transport/faults.js";
import { Catalog } from "./catalog.js";
import { exchange, Tally, type Fetched, type Wish } from "./exchange.js";
import { Network } from "./network.js";
import { checkOptions, trust, type Options } from "./options.js";
import { Serials } from "./serials.js";

// Versions can change faster than a call completes; after this many, it keeps to one.
const MOVES = 3;
// The default timeout grows by a second for this many bytes of traffic.
const SLOW_BYTES_PER_SECOND = 2e6;

export interface Outcome {
  readonly manifest: Manifest;
  readonly fetched: readonly Fetched[];
  readonly tally: Tally;
  readonly seconds: number;
}

type Locate = (manifest: Manifest, deadline: Deadline) => Wish[] | Promise<Wish[]>;

/** A node showed a newer version while a plain retrieval was under way. */
class Superseded extends Error {}

/** A client's state between calls, and the path from a dataset's name to verified slots. */
export class Session {
  readonly network: Network;
  readonly catalog: Catalog;
  readonly #config: Config;

  constructor(config: Config) {
    this.#config = config;
    this.network = new Network(config);
    this.catalog = new Catalog(
      this.network,
      new Serials(config.state, config.cluster.publisherKeyHex),
    );
  }

  begin(options: Options): Deadline {
    checkOptions(options);
    const timeout = asTimeout(options.timeout ?? this.#config.timeout);
    if (!timeout) throw new InputError(`The timeout must be ${TIMEOUT_RULE}.`);
    checkDates(this.#config.credentials, new Date());
    return Deadline.after(timeout);
  }

  /** Runs `work` on one version, and again on another if that one is superseded or has gone. */
  async onNewest<Result>(
    dataset: string,
    deadline: Deadline,
    work: (manifest: Manifest, movable: boolean) => Promise<Result>,
  ): Promise<Result> {
    const avoid = new Set<string>();
    let manifest = await this.catalog.resolve(dataset, deadline, avoid);
    for (let moves = 1; ; moves++) {
      try {
        const result = await work(manifest, moves < MOVES && !avoid.size);
        this.catalog.used(manifest);
        return result;
      } catch (error) {
        if (error instanceof Superseded) {
          manifest = await this.catalog.resolve(dataset, deadline, avoid);
          continue;
        }
        if (!(error instanceof VersionGoneError) || moves > MOVES) throw error;
        // No coalition within the budget can make a client pass over a version.
        if (error.lacking > manifest.params.spare) avoid.add(hex(manifest.version));
        const next = await this.catalog.resolve(dataset, deadline, avoid).catch(() => manifest);
        if (!compare(next, manifest)) throw error;
        manifest = next;
      }
    }
  }

  fetch(dataset: string, options: Options, locate: Locate): Promise<Outcome> {
    const started = performance.now();
    const begun = this.begin(options);
    const tally = new Tally();
    return this.onNewest(dataset, begun, async (manifest, movable) => {
      const params = trust(manifest, options, this.#config.floors);
      const shapeOf = (batch: number) =>
        new Shape(params, batch, manifest.slotCount, manifest.slotBytes);
      const one = shapeOf(1);
      const step = Math.min(largestBatch(params, manifest.slotCount), itemsInMemory(one));
      const wishes = await locate(manifest, begun);
      const traffic = wishes.length * params.n * (one.queryBytes + one.answerBytes);
      const deadline = options.timeout ? begun : begun.extended(traffic / SLOW_BYTES_PER_SECOND);

      const onNewer = (signed: Signed) => {
        const newer = this.network.manifest(signed, dataset);
        this.catalog.learn(newer);
        if (movable && manifest.mode === "plain" && compare(newer, manifest) > 0)
          throw new Superseded();
      };
      const terms = {
        network: this.network,
        manifest,
        deadline,
        audit: Boolean(options.audit),
        tally,
        onNewer,
      };
      const fetched: Fetched[] = [];
      for (let start = 0; start < wishes.length; start += step) {
        const part = wishes.slice(start, start + step);
        fetched.push(...(await exchange(terms, shapeOf(part.length), part)));
      }
      return { manifest, fetched, tally, seconds: (performance.now() - started) / 1000 };
    });
  }
}

function itemsInMemory({ params: { n, t }, queryBytes, answerBytes, paddedBytes }: Shape): number {
  const bytes = (n + t) * queryBytes + n * answerBytes + paddedBytes;
  if (bytes > MAX_REQUEST_MEMORY) {
    throw new InputError(
      `One item of this dataset takes ${(bytes / GIB).toFixed(1)} GiB of memory to fetch, and ` +
        `this client's limit is ${MAX_REQUEST_MEMORY / GIB} GiB. Use \`starpir get\` or the gateway.`,
    );
  }
  return Math.floor(MAX_REQUEST_MEMORY / bytes);
}
