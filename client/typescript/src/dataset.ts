import { checkedOptions, type Options, type Timeout } from "./engine/options.js";
import { conclude } from "./engine/outcome.js";
import { InputError, InvalidKeyError, NotFoundError } from "./errors.js";
import type { Row } from "./formats/bucket.js";
import { DATASET_NAME } from "./formats/names.js";
import { fileKey, openItem } from "./formats/seal.js";
import { Search } from "./formats/table.js";
import type { DatasetInfo, Lookup, Retrieval } from "./results.js";
import { byCodePoint, printable } from "./text.js";
import type { RemoteSession } from "./thread/remote.js";

/**
 * A folder or a table. Its items are opened here, after a call's last request and away from the
 * connections' thread, as the time that takes depends on them.
 */
export class Dataset {
  readonly #session: RemoteSession;

  /** Use `Client.dataset`. */
  constructor(
    session: RemoteSession,
    readonly name: string,
  ) {
    if (typeof name !== "string" || !DATASET_NAME.test(name)) {
      throw new InputError(
        `${typeof name === "string" ? `'${printable(name, 80)}'` : "That"} cannot name a dataset. Use 1 to 64 ASCII ` +
          "letters, digits, dots, hyphens and underscores, starting with a letter or digit.",
      );
    }
    this.#session = session;
  }

  /** What the newest version is, and holds. */
  async info(options: Timeout = {}): Promise<DatasetInfo> {
    return this.#session.run("info", [this.name], checkedOptions(options));
  }

  /** Every item's name, in order. The list is public, and fetching it costs no credit. */
  async names(options: Timeout = {}): Promise<string[]> {
    const names = await this.#session.run("names", [this.name], checkedOptions(options));
    return names.toSorted(byCodePoint);
  }

  /** Every item's name, with its size rounded up to a power of two if sizes are listed. */
  async sizes(options: Timeout = {}): Promise<Map<string, number | undefined>> {
    const { names, classes } = await this.#session.run(
      "sizes",
      [this.name],
      checkedOptions(options),
    );
    const sized = names.map((name, at) => [name, classes && 2 ** classes[at]] as const);
    return new Map(sized.sort(([a], [b]) => byCodePoint(a, b)));
  }

  /** A file's content, verified. No t nodes together learn which file. */
  async get(name: string, options?: Options): Promise<Buffer> {
    return (await this.retrieve(name, options)).data;
  }

  /** The contents of these files, in their order and all from one version. */
  async getMany(names: Iterable<string>, options?: Options): Promise<Buffer[]> {
    return (await this.retrieveMany(names, options)).data;
  }

  /** Like `get`, with a report on the nodes and the traffic. */
  async retrieve(name: string, options?: Options): Promise<Retrieval<Buffer>> {
    const { data, report } = await this.retrieveMany([name], options);
    return { data: data[0], report };
  }

  /**
   * Like `getMany`, with a report.
   *
   * A name that does not exist is fetched like any other before NotFoundError is thrown, since
   * staying quiet would tell the nodes something about it.
   */
  async retrieveMany(names: Iterable<string>, options: Options = {}): Promise<Retrieval<Buffer[]>> {
    const wanted = texts(names, "names");
    const outcome = await this.#session.run("items", [this.name, wanted], checkedOptions(options));
    const [{ slots, report }, { keys, absent }] = [await conclude(outcome), outcome];
    if (absent >= 0) {
      // The name stays out of the message, which callers may log.
      const which = wanted.length === 1 ? "that name" : `the name at position ${absent}`;
      throw new NotFoundError(`'${this.name}' has no item of ${which}. See names().`);
    }
    const data = slots.map(({ content, update }, at) =>
      keys.length ? openItem(fileKey(keys[at], update), content) : Buffer.from(content),
    );
    return { data, report };
  }

  /** Every row that matches this key; none if it is absent. An invalid key is an InvalidKeyError. */
  async lookup(key: string, options?: Options): Promise<Row[]> {
    return (await this.lookupMany([key], options)).get(key) ?? [];
  }

  /** Each key's rows. If some keys are invalid, the InvalidKeyError holds the others' rows. */
  async lookupMany(keys: Iterable<string>, options?: Options): Promise<Map<string, Row[]>> {
    const { data, invalid } = await this.retrieveRows(keys, options);
    if (!invalid.size) return data;
    // The keys stay out of the message, which callers may log.
    const [reason] = invalid.values();
    const which =
      invalid.size > 1 ? `${invalid.size} keys are invalid, the first` : "A key is invalid,";
    throw new InvalidKeyError(`${which} as ${reason}.`, invalid, data);
  }

  /** Each key costs the same, also if it is absent, invalid, repeated or shares its bucket. */
  async retrieveRows(keys: Iterable<string>, options: Options = {}): Promise<Lookup> {
    const [wanted, checked] = [texts(keys, "keys"), checkedOptions(options)];
    if (checked.cover)
      throw new InputError("cover applies to files, as a table's buckets are alike. Leave it out.");
    const outcome = await this.#session.run("buckets", [this.name, wanted], checked);
    const { slots, report } = await conclude(outcome);
    const search = new Search(outcome.table, wanted);
    const contents = slots.map(({ content }) => content);
    return { data: search.rows(contents, outcome.keys), invalid: search.invalid, report };
  }
}

function texts(values: unknown, what: string): string[] {
  if (typeof values !== "object" || !values || !(Symbol.iterator in values)) {
    throw new InputError(`Pass a list of ${what}, not a single value.`);
  }
  return Array.from(values as Iterable<unknown>, (value, position) => {
    if (typeof value === "string" && value.isWellFormed()) return value;
    throw new InputError(
      `The ${what} must be valid Unicode strings, and the one at position ${position} is not. Convert it.`,
    );
  });
}
