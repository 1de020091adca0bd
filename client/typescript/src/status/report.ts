/** What a look at a cluster found. */

import type { Report } from "../results.js";

// A certificate with less time left needs a person.
export const EXPIRY_WARNING_MS = 14 * 86_400_000;

/** A node, or with `node` 0 the beacon. */
export interface ServerStatus {
  node: number;
  address: string;
  up: boolean;
  /** It is up, and refuses this client. */
  denied: boolean;
  latencySeconds?: number;
  certificateExpires?: Date;
  clockSkewSeconds?: number;
  release?: string;
  kernel?: string;
  /** That of its description, if its release tells. */
  fingerprint?: string;
  /** The serial that it holds of each dataset. */
  versions: Record<string, number>;
  /** These make it count as faulty. */
  problems: string[];
  /** These do not yet. */
  warnings: string[];
}

/** This client's account for one dataset. `quota` and `left` are undefined without a limit. */
export interface Credits {
  readonly dataset: string;
  readonly allowed: boolean;
  readonly used: number;
  readonly quota: number | undefined;
  readonly left: number | undefined;
  readonly renews: Date;
}

/** An audit of a random slot. It has a `report` or an `error`. */
export interface Probe {
  readonly dataset: string;
  /** It ran, and found no fault. */
  readonly clean: boolean;
  /** This client may not read the dataset, which is no node's fault. */
  readonly skipped: boolean;
  readonly report?: Report;
  readonly error?: string;
}

export interface Status {
  /** Every server is up and takes this client's calls. With `probe`, some ran and all are clean. */
  readonly ok: boolean;
  /** How many more nodes may fail, of the `budget` of 2b+r. Below 0, reads fail. */
  readonly spare: number;
  readonly budget: number;
  readonly nodes: ServerStatus[];
  readonly beacon: ServerStatus;
  readonly credits: Credits[];
  readonly probes: Probe[];
  /** When this client's own certificate ends. */
  readonly certificateExpires: Date;
  /** That of this client's description. */
  readonly fingerprint: string;
  /** Why the cluster refuses this client, if it does. */
  readonly denied: string | undefined;
  /** All that needs a person. */
  readonly concerns: string[];
}
