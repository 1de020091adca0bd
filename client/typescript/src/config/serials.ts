import { randomUUID } from "node:crypto";
import * as fs from "node:fs";
import { dirname, join } from "node:path";
import { ConfigError } from "../errors.js";
import { describe, printable } from "../text.js";

/**
 * The highest serial used of each dataset, kept on disk so that no later run goes below it.
 *
 * Node has no flock, so a writer in another process can undo an update. Every use therefore
 * compares with the file, and restores whatever it lacks.
 */
export class Serials {
  readonly path: string;
  readonly #known = new Map<string, number>();
  #warned = false;

  constructor(folder: string, publisherKeyHex: string) {
    this.path = join(folder, `serials-${publisherKeyHex.slice(0, 16)}.json`);
  }

  floor(dataset: string): number {
    this.#merge();
    return this.#known.get(dataset) ?? 0;
  }

  used(dataset: string, serial: number): void {
    this.#raise(dataset, serial);
    const stored = this.#merge();
    if ([...this.#known].every(([name, known]) => stored.get(name) === known)) return;
    try {
      this.#write();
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
    try {
      const { format, serials } = JSON.parse(fs.readFileSync(this.path, "utf8")) as {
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

  #write(): void {
    fs.mkdirSync(dirname(this.path), { recursive: true });
    const aside = join(dirname(this.path), `.starpir-${randomUUID()}`);
    const text = JSON.stringify({ format: 1, serials: Object.fromEntries(this.#known) });
    try {
      fs.writeFileSync(aside, text, { flag: "wx", flush: true });
      fs.renameSync(aside, this.path);
    } finally {
      fs.rmSync(aside, { force: true });
    }
  }
}
