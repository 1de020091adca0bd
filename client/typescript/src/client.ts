import { loadConfig } from "./config/config.js";
import { Dataset } from "./dataset.js";
import { checkedOptions, type Timeout } from "./engine/options.js";
import { ConfigError } from "./errors.js";
import type { DatasetInfo } from "./results.js";
import { RemoteSession } from "./thread/remote.js";

/** A connection to one cluster. Calls may overlap. */
export class Client {
  readonly #session: RemoteSession;

  private constructor(session: RemoteSession) {
    this.#session = session;
  }

  /** Reads client.toml; without a path, the one that STARPIR_CONFIG names. */
  static fromConfig(path = process.env.STARPIR_CONFIG): Client {
    if (!path || typeof path !== "string") {
      throw new ConfigError(
        "No configuration was given. Pass the path of client.toml as a string, or set STARPIR_CONFIG.",
      );
    }
    return new Client(new RemoteSession(loadConfig(path)));
  }

  /** A handle that always reads the newest version. Makes no call by itself. */
  dataset(name: string): Dataset {
    return new Dataset(this.#session, name);
  }

  async list(options: Timeout = {}): Promise<DatasetInfo[]> {
    return this.#session.run("list", checkedOptions(options));
  }

  close(): void {
    this.#session.close();
  }
}
