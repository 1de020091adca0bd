import type { Config } from "../config/config.js";
import { checkDates } from "../config/credentials.js";
import { KeptHistories } from "../config/histories.js";
import { Party } from "../config/party.js";
import { Serials } from "../config/serials.js";
import { BeaconCaller } from "../transport/beacon.js";
import { Channels } from "../transport/channels.js";
import { Deadline } from "../transport/deadline.js";
import { VersionCache } from "./cache.js";
import { Capabilities } from "./capabilities.js";
import type { Options } from "./options.js";
import { VersionPolicy } from "./versions.js";

const SHUN_SECONDS = 60;

/** What a client knows of the versions that one publisher's key has signed. */
export class Records {
  readonly serials: Serials;
  readonly histories: KeptHistories;
  readonly versions = new VersionCache();

  constructor(
    state: string | undefined,
    readonly publisherKeyHex: string,
  ) {
    this.serials = new Serials(state, publisherKeyHex);
    this.histories = new KeptHistories(state, publisherKeyHex);
  }
}

/** A client's state between calls. */
export class Session {
  readonly channels: Channels;
  readonly beacon: BeaconCaller;
  readonly capabilities = new Capabilities();
  #records: Records | undefined;
  readonly #party: Party;
  readonly #separate = new Set<Channels>();
  readonly #shunned = new Map<number, Deadline>();

  constructor(readonly config: Config) {
    this.#party = new Party(config);
    this.channels = new Channels(this.#party);
    this.beacon = new BeaconCaller(this.channels);
  }

  /** A new key's serials start again, and what the old one signed no longer counts. */
  get records(): Records {
    const key = this.channels.cluster.publisherKeyHex;
    if (this.#records?.publisherKeyHex !== key) this.#records = new Records(this.config.state, key);
    return this.#records;
  }

  /** What a status says of this client itself. */
  get identity(): { certificateExpires: Date; fingerprint: string } {
    const { certificate, cluster } = this.#party.credentials;
    return { certificateExpires: new Date(certificate.validTo), fingerprint: cluster.fingerprint };
  }

  get floors(): Config["floors"] {
    const { floors } = this.config;
    return { ...floors, t: floors.t || this.channels.cluster.params.t };
  }

  begin({ timeout }: Options): Deadline {
    checkDates(this.#party.current(), new Date());
    return Deadline.after(timeout ?? this.config.timeout);
  }

  async close(): Promise<void> {
    await Promise.all([this.channels, ...this.#separate].map((channels) => channels.close()));
  }

  policy({ b = 0, r = 0 }: Options, floor = 0): VersionPolicy {
    const { floors, channels } = this;
    return new VersionPolicy(
      channels.cluster.params,
      Math.max(floors.b, b),
      Math.max(floors.r, r),
      floor,
    );
  }

  /** Runs `use` with connections of its own, which end with it. */
  async withSeparateChannels<Result>(
    use: (channels: Channels) => Promise<Result>,
  ): Promise<Result> {
    const channels = new Channels(this.#party);
    this.#separate.add(channels);
    try {
      return await use(channels);
    } finally {
      this.#separate.delete(channels);
      await channels.close();
    }
  }

  /** The nodes that a thrifty request asks last. */
  get shunned(): number[] {
    return [...this.#shunned].filter(([, until]) => !until.passed).map(([node]) => node);
  }

  shun(nodes: Iterable<number>): void {
    for (const node of nodes) this.#shunned.set(node, Deadline.after(SHUN_SECONDS));
  }
}
