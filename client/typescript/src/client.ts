import {
  environmentConfig,
  findConfig,
  givenConfig,
  type GivenCredentials,
  type Settings,
} from "./config/config.js";
import { Dataset } from "./dataset.js";
import { checkedOptions, type Timeout } from "./engine/options.js";
import type { DatasetInfo } from "./results.js";
import { check } from "./status/check.js";
import type { Status } from "./status/report.js";
import { RemoteSession } from "./thread/remote.js";

/**
 * A connection to one cluster. Calls may overlap.
 *
 * @example
 * const client = Client.fromConfig("client.toml");
 * const rows = await client.dataset("vendors").lookup("00D0EF");
 * client.close();
 */
export class Client {
  readonly #session: RemoteSession;

  /** The same as `Client.fromConfig`. */
  constructor(source?: string | RemoteSession) {
    this.#session =
      source instanceof RemoteSession ? source : new RemoteSession(findConfig(source));
  }

  /**
   * Reads client.toml. Without a path it reads the one that STARPIR_CONFIG names, and failing that
   * the variables of `fromEnv`.
   */
  static fromConfig(path?: string): Client {
    return new Client(path);
  }

  /**
   * Takes the contents of cluster.toml, tls.crt and tls.key. Without `state` nothing is kept on
   * disk, so a new client does not know which versions an earlier one has used.
   */
  static fromCredentials(given: GivenCredentials & Settings): Client {
    return new Client(new RemoteSession(givenConfig(given)));
  }

  /**
   * Like `fromCredentials`, with the contents in STARPIR_CLUSTER_TOML, STARPIR_CERTIFICATE_PEM and
   * STARPIR_KEY_PEM. STARPIR_STATE may name the folder `state`.
   */
  static fromEnv(settings: Settings = {}): Client {
    return new Client(new RemoteSession(environmentConfig(settings)));
  }

  /** A handle that always reads the newest version. Makes no call by itself. */
  dataset(name: string): Dataset {
    return new Dataset(this.#session, name);
  }

  /** The newest version of every dataset, in the order of their names. */
  async list(options: Timeout = {}): Promise<DatasetInfo[]> {
    return this.#session.run("list", [], checkedOptions(options));
  }

  /**
   * Every node's and the beacon's state. `probe` audits a random slot of each dataset, which is
   * what shows a lying node, and costs a credit for each that is not plain.
   */
  async status(options: Timeout & { readonly probe?: boolean } = {}): Promise<Status> {
    const checked = checkedOptions(options, ["timeout", "probe"]);
    return check(this.#session, Boolean(options.probe), checked);
  }

  /** Ends the connections. An idle client does not keep the process alive, so this is optional. */
  close(): void {
    this.#session.close();
  }
}
