import { checkedOptions, type Options, type Timeout } from "./engine/options.js";
import { InputError, InvalidKeyError } from "./errors.js";
import type { Row } from "./formats/bucket.js";
import { DATASET_NAME } from "./formats/names.js";
import { openItem } from "./formats/seal.js";
import { Search } from "./formats/table.js";
import type { DatasetInfo, Lookup, Retrieval } from "./results.js";
import { printable } from "./text.js";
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

  async info(options: Timeout = {}): Promise<DatasetInfo> {
    return this.#session.run("info", this.name, checkedOptions(options));
  }

  /** Every item's name. The list is public, and fetching it costs no credit. */
  async names(options: Timeout = {}): Promise<string[]> {
    return this.#session.run("names", this.name, checkedOptions(options));
  }

  async get(name: string, options?: Options): Promise<Buffer> {
    return (await this.retrieve(name, options)).data;
  }

  async getMany(names: Iterable<string>, options?: Options): Promise<Buffer[]> {
    return (await this.retrieveMany(names, options)).data;
  }

  async retrieve(name: string, options?: Options): Promise<Retrieval<Buffer>> {
    const { data, report } = await this.retrieveMany([name], options);
    return { data: data[0], report };
  }

  /**
   * Items of one version, from one pass over each share for every 256.
   *
   * A name that does not exist is fetched like any other before NotFoundError is thrown, since
   * staying quiet would tell the nodes something about it.
   */
  async retrieveMany(names: Iterable<string>, options: Options = {}): Promise<Retrieval<Buffer[]>> {
    const wanted = texts(names, "names");
    const { contents, keys, report } = await this.#session.run(
      "items",
      this.name,
      wanted,
      checkedOptions(options),
    );
    const data = contents.map((content, at) =>
      keys.length ? openItem(keys[at], content) : Buffer.from(content),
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
    const wanted = texts(keys, "keys");
    const found = await this.#session.run("buckets", this.name, wanted, checkedOptions(options));
    const search = new Search(found.table, wanted);
    const data = search.rows(found.contents, found.keys);
    return { data, invalid: search.invalid, report: found.report };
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
