import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { MAX_HISTORY_BYTES } from "../limits.js";
import { writeWhole } from "./files.js";

/**
 * Each dataset's last history, so that only its growth is fetched. It is a guess, of use only
 * where it gives the digest that a manifest binds.
 */
export class KeptHistories {
  readonly #folder: string | undefined;
  readonly #known = new Map<string, Uint8Array>();

  constructor(state: string | undefined, publisherKeyHex: string) {
    this.#folder = state && join(state, `histories-${publisherKeyHex.slice(0, 16)}`);
  }

  load(dataset: string): Uint8Array {
    const [known, path] = [this.#known.get(dataset), this.#folder && join(this.#folder, dataset)];
    try {
      if (!known && path && statSync(path).size <= MAX_HISTORY_BYTES) return readFileSync(path);
    } catch {
      // It is fetched whole instead.
    }
    return known ?? new Uint8Array();
  }

  save(dataset: string, packed: Uint8Array): void {
    this.#known.set(dataset, packed);
    try {
      if (this.#folder) writeWhole(join(this.#folder, dataset), packed);
    } catch {
      // The next run fetches it whole.
    }
  }
}
