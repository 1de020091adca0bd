import { parse } from "smol-toml";
import { ConfigError } from "../errors.js";
import { printable } from "../text.js";
import type { Source } from "./sources.js";

/** A table of TOML or an object of arguments, which explains what is wrong with its settings. */
export class Section {
  readonly #values: Map<string, unknown>;
  readonly #file: string;
  readonly #prefix: string;

  /** Refuses settings outside `known`, since one of them may be a misspelt floor. */
  private constructor(value: unknown, known: readonly string[], file: string, place: string) {
    this.#file = file;
    this.#prefix = "";
    if (typeof value !== "object" || !value)
      throw this.problem(place, "must be a table. Correct it");
    this.#prefix = place && `${place}.`;
    this.#values = new Map(Object.entries(value).filter(([, each]) => each !== undefined));
    const unknown = [...this.#values.keys()].find((key) => !known.includes(key));
    if (unknown !== undefined) {
      throw this.problem(
        unknown,
        `is not a setting here. Check its spelling: the settings are ${known.join(", ")}`,
      );
    }
  }

  static of(settings: unknown, known: readonly string[]): Section {
    if (typeof settings !== "object" || !settings)
      throw new ConfigError("The client's arguments must be in an object. Pass one.");
    return new Section(settings, known, "The client's arguments", "");
  }

  static parse({ name, text, hint }: Source, known: readonly string[]): Section {
    let document: Record<string, unknown>;
    try {
      document = parse(text);
    } catch (error) {
      // The parser's further lines quote the file, which may be a private key given by mistake.
      const [cause] = (error as Error).message.split("\n");
      throw new ConfigError(`${name} is not valid TOML (${printable(cause)}). Correct it.${hint}`);
    }
    if ((document.format ?? 1) !== 1) {
      throw new ConfigError(`${name} is not of format 1, which this release reads. Upgrade.`);
    }
    return new Section(document, ["format", ...known], name, "");
  }

  problem(key: string, what: string): ConfigError {
    return new ConfigError(`${this.#file}: '${printable(this.#prefix + key)}' ${what}.`);
  }

  /** `convert` returns undefined for a value that is not `wanted`. */
  get<Value>(
    key: string,
    wanted: string,
    convert: (value: unknown) => Value | undefined,
    fallback?: Value,
  ): Value {
    const value = this.#values.has(key) ? convert(this.#values.get(key)) : fallback;
    if (value === undefined) throw this.problem(key, `must be ${wanted}. Correct it`);
    return value;
  }

  text(key: string, wanted: string, pattern: RegExp, fallback?: string): string {
    return this.get(
      key,
      wanted,
      (value) => (typeof value === "string" && pattern.test(value) ? value : undefined),
      fallback,
    );
  }

  integer(key: string, lowest: number, fallback?: number): number {
    const convert = (value: unknown) =>
      Number.isInteger(value) && Number(value) >= lowest ? Number(value) : undefined;
    return this.get(key, `a whole number from ${lowest}`, convert, fallback);
  }

  section(key: string, known: readonly string[]): Section {
    return new Section(this.#values.get(key), known, this.#file, this.#prefix + key);
  }

  sections(key: string, known: readonly string[]): Section[] {
    const list = this.get(key, "an array of tables", (value) =>
      Array.isArray(value) ? value : undefined,
    );
    return list.map((value, i) => new Section(value, known, this.#file, `${key}.${i + 1}`));
  }
}
