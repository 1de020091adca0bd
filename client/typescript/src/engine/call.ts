/** One call on one dataset: its connections, its deadline, and the version that it is on. */

import { FormatError, InputError, NotFoundError, UnavailableError } from "../errors.js";
import { compare, type Manifest } from "../formats/manifest.js";
import type { Signed } from "../formats/wire.js";
import { printable } from "../text.js";
import { BeaconCaller } from "../transport/beacon.js";
import type { Deadline } from "../transport/deadline.js";
import { VersionGoneError } from "../transport/faults.js";
import { getManifest, manifestOf } from "../transport/holdings.js";
import type { CachedVersion } from "./cache.js";
import type { Options } from "./options.js";
import type { Records, Session } from "./session.js";
import { CallStats } from "./stats.js";
import { survey } from "./survey.js";
import type { VersionPolicy } from "./versions.js";

/** There is a newer version, and the policy follows it. */
class SupersededError extends Error {}

/** Carries out what its VersionPolicy decides. Nothing here depends on the items. */
export class Call {
  deadline: Deadline;
  readonly beacon: BeaconCaller;
  readonly records: Records;
  readonly policy: VersionPolicy;
  readonly stats = new CallStats();
  readonly started = performance.now();

  constructor(
    readonly session: Session,
    readonly dataset: string,
    readonly options: Options,
    readonly channels = session.channels,
  ) {
    this.deadline = session.begin(options);
    this.beacon = channels === session.channels ? session.beacon : new BeaconCaller(channels);
    this.records = session.records;
    this.policy = session.policy(options, this.records.serials.floor(dataset));
  }

  /**
   * Makes an attempt on the chosen version, and again while the policy chooses another. `reuse`
   * says that the attempt would hear of a newer version than a cached one.
   */
  async onNewest<Result>(
    attempt: (version: CachedVersion) => Promise<Result>,
    reuse = false,
  ): Promise<Result> {
    let version = await this.choose(reuse);
    for (;;) {
      const tried = version.manifest;
      try {
        const result = await attempt(version);
        this.records.serials.used(this.dataset, Number(tried.serial));
        return result;
      } catch (error) {
        const lacking = error instanceof VersionGoneError ? error.lacking : 0;
        // After an InputError, the newest version may be of another kind or take other options.
        if (!(lacking || error instanceof SupersededError || error instanceof InputError))
          throw error;
        version.surveyed = undefined;
        if (!this.policy.mayRestart(tried, lacking)) throw error;
        version = await this.choose().catch((failure: unknown) => {
          throw lacking && failure instanceof UnavailableError ? error : failure;
        });
        if (!compare(version.manifest, tried)) throw error;
      }
    }
  }

  async choose(reuse = false): Promise<CachedVersion> {
    const { records, channels, policy, dataset } = this;
    const [cached, started] = [records.versions.get(dataset), performance.now()];
    if (cached) {
      policy.see(cached.manifest);
      const age = cached.surveyed === undefined ? undefined : (started - cached.surveyed) / 1000;
      if (reuse && age !== undefined && policy.mayReuse(cached.manifest, age)) return cached;
    }
    const offers = await survey(channels, policy, this.deadline, async (line) => [
      await getManifest(channels.cluster, line, dataset),
    ]);
    const choice = policy.choice();
    if (!choice) throw this.#noVersion();
    const version = records.versions.put(choice);
    version.surveyed = started;
    version.holders = [...offers]
      .filter(([, [offer]]) => !compare(offer, choice))
      .map(([node]) => node);
    if (choice.kind === "deleted") {
      records.serials.used(dataset, Number(choice.serial));
      throw new NotFoundError(`The dataset '${dataset}' was deleted. See \`starpir ls\`.`);
    }
    return version;
  }

  /** Throws FormatError if it is not newer, and ends the attempt if the policy follows it. */
  hearOfNewer(current: Manifest, signed: Signed): void {
    const newer = manifestOf(this.channels.cluster, signed, this.dataset);
    if (compare(newer, current) <= 0)
      throw new FormatError("it named a version as newer that is not");
    this.policy.see(newer);
    if (!this.policy.passedOver(newer)) this.records.versions.mention(newer);
    if (this.policy.followsNewer) throw new SupersededError();
  }

  nodesAreCurrent(): Promise<boolean> {
    const { channels, deadline, policy, session } = this;
    const needed = Math.max(channels.cluster.params.n - policy.budget, 1);
    return session.capabilities.nodesCurrent(channels, needed, deadline);
  }

  beaconIsCurrent(): Promise<boolean> {
    return this.session.capabilities.beaconCurrent(this.beacon, this.deadline);
  }

  /** Whether the servers that a request for this version needs take extended shapes. */
  async serversAreCurrent({ mode }: Manifest): Promise<boolean> {
    return (await this.nodesAreCurrent()) && (mode === "plain" || this.beaconIsCurrent());
  }

  #noVersion(): Error {
    const { dataset, policy } = this;
    if (policy.anyPassedOver)
      return new UnavailableError(`No version of '${dataset}' is on enough nodes.`);
    if (!policy.floor)
      return new NotFoundError(`There is no dataset '${dataset}'. See \`starpir ls\`.`);
    const { path } = this.records.serials;
    return new UnavailableError(
      `This client has used serial ${policy.floor} of '${dataset}', and the nodes offer nothing ` +
        "that new, so it refuses to go back. Ask the owner to repair them or publish again; if " +
        `they were reset on purpose, ${path ? `delete ${printable(path)}` : "make a new client"}.`,
    );
  }
}
