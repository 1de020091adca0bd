import { ConfigError } from "../errors.js";
import type { Config } from "./config.js";
import { loadCredentials, stampOf, type Credentials, type Files } from "./credentials.js";

/** Credentials that follow their files, if they have any, so that rotation needs no restart. */
export class Party {
  credentials: Credentials;
  readonly #files: Files | undefined;
  #stamp: string;

  constructor({ credentials, files }: Config) {
    this.credentials = credentials;
    this.#files = files;
    this.#stamp = credentials.stamp;
  }

  /** Looks at the files. Call it at the start of each piece of work. */
  current(): Credentials {
    if (!this.#files) return this.credentials;
    const stamp = stampOf(this.#files);
    if (stamp === this.#stamp) return this.credentials;
    this.#stamp = stamp;
    try {
      const fresh = loadCredentials(this.#files);
      if (fresh.certificate.subjectAltName !== this.credentials.certificate.subjectAltName) {
        throw new ConfigError("The new certificate names another party.");
      }
      this.credentials = fresh;
    } catch (error) {
      if (!(error instanceof ConfigError)) throw error;
      // A key and its certificate cannot be replaced in one step.
      process.emitWarning(`Keeping the previous credentials. ${error.message}`);
    }
    return this.credentials;
  }
}
