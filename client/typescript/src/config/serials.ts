import { readFileSync } from "node:fs";
import { join } from "node:path";
import { ConfigError } from "../errors.js";
import { describe, printable } from "../text.js";
import { writeWhole } from "./files.js";

/**
 * The highest serial used of each dataset, kept in `folder` so that no later run goes below it.
 * Without a folder, it lasts as long as this object.
 *
 * Node has no flock, so a writer in another process can undo an update. Every use therefore
 * compares with the file, and restores whatever it lacks.
 */
export class Serials {
  readonly path: string | undefined;
  readonly #known = new Map<string, number>();
  #warned = false;

  constructor(folder: string | undefined, publisherKeyHex: string) {
    this.path = folder && join(folder, `serials-${publisherKeyHex.slice(0, 16)}.json`);
  }

  floor(dataset: string): number {
    this.#merge();
    return this.#known.get(dataset) ?? 0;
  }

  used(dataset: string, serial: number): void {
    this.#raise(dataset, serial);
    if (!this.path) return;
    const stored = this.#merge();
    if ([...this.#known].every(([name, known]) => stored.get(name) === known)) return;
    try {
      writeWhole(
        this.path,
        JSON.stringify({ format: 1, serials: Object.fromEntries(this.#known) }),
      );
    } catch (error) {
      if (this.#warned) return;
      this.#warned = true;
      process.emitWarning(
        `Cannot record the versions used (${describe(error)}), so protection against rollback ` +
          "ends with this process. Set `state` to a writable folder.",
      );
    }
  }

  #raise(dataset: string, serial: number): void {
    this.#known.set(dataset, Math.max(serial, this.#known.get(dataset) ?? 0));
  }

  /** Takes in the file, and returns what it holds. */
  #merge(): Map<string, number> {
    if (!this.path) return new Map();
    try {
      const { format, serials } = JSON.parse(readFileSync(this.path, "utf8")) as {
        format: unknown;
        serials: Record<string, number>;
      };
      const stored = new Map(Object.entries(serials));
      if (format !== 1 || ![...stored.values()].every(Number.isInteger)) throw new TypeError();
      for (const [dataset, serial] of stored) this.#raise(dataset, serial);
      return stored;
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      if (code === "ENOENT" || code === "ENOTDIR") return new Map();
      throw new ConfigError(
        `${printable(this.path)} is unreadable, or from a later release. Deleting it makes this ` +
          "client forget which versions it has used.",
      );
    }
  }
}
