import { FormatError } from "../errors.js";
import { utf8 } from "../text.js";

export const DATASET_NAME = /^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$/;

/** A folder's list. The name at position i belongs to slot i. */
export class Names {
  readonly listed: readonly string[];
  readonly #exact: ReadonlyMap<string, number>;
  /** Only the names that are not in NFC, under their NFC form. */
  readonly #composed = new Map<string, number>();

  constructor(packed: Uint8Array, count: number) {
    const listed = utf8(packed, "The list of names").split("\0");
    const rest = listed.pop();
    this.listed = listed;
    this.#exact = new Map(listed.map((name, at) => [name, at]));
    if (rest || listed.length !== count || this.#exact.size !== count || this.#exact.has("")) {
      throw new FormatError(`The list does not hold ${count} different names.`);
    }
    listed.forEach((name, at) => {
      const composed = name.normalize("NFC");
      if (composed !== name) this.#composed.set(composed, at);
    });
  }

  find(name: string): number | undefined {
    const composed = name.normalize("NFC");
    const found = [this.#exact.get(name), this.#exact.get(composed), this.#composed.get(composed)];
    return found.find((at) => at !== undefined);
  }
}
