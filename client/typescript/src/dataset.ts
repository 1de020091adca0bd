import type { Options, Timeout } from "./engine/options.js";
import type { Session } from "./engine/session.js";
import { InputError, InvalidKeyError, NotFoundError } from "./errors.js";
import type { Row } from "./formats/bucket.js";
import type { Manifest } from "./formats/manifest.js";
import { DATASET_NAME } from "./formats/names.js";
import { openItem } from "./formats/seal.js";
import { Search, type TableInfo } from "./formats/table.js";
import { infoOf, reportOf, type DatasetInfo, type Lookup, type Retrieval } from "./results.js";
import { printable } from "./text.js";

/** Items are opened only after a call's last request, as the time that takes depends on them. */
export class Dataset {
  readonly #session: Session;

  /** Use `Client.dataset`. */
  constructor(
    session: Session,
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
    return infoOf(
      await this.#session.catalog.resolve(this.name, this.#session.begin(options), new Set()),
    );
  }

  /** Every item's name. The list is public, and fetching it costs no credit. */
  async names(options: Timeout = {}): Promise<string[]> {
    const deadline = this.#session.begin(options);
    const names = await this.#session.onNewest(this.name, deadline, (manifest) =>
      this.#session.catalog.names(manifest, deadline),
    );
    return [...names.listed];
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
    const outcome = await this.#session.fetch(this.name, options, async (manifest, deadline) => {
      const known = await this.#session.catalog.names(manifest, deadline);
      return wanted.map((name) => {
        const index = known.find(name);
        return index === undefined
          ? { index: 0, label: "" }
          : { index, label: known.listed[index] };
      });
    });
    const absent = outcome.fetched.findIndex(({ label }) => !label);
    if (absent >= 0) {
      // The name stays out of the message, which callers may log.
      const which = wanted.length === 1 ? "that name" : `the name at position ${absent}`;
      throw new NotFoundError(`'${this.name}' has no item of ${which}. See names().`);
    }
    const data = outcome.fetched.map(({ content, key }) =>
      key ? openItem(key, content) : Buffer.from(content),
    );
    return { data, report: reportOf(outcome) };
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
    const outcome = await this.#session.fetch(this.name, options, (manifest) => {
      const search = new Search(tableOf(manifest), wanted);
      return search
        .indices(manifest.slotCount)
        .map((index, at) => ({ index, label: search.labels[at] }));
    });
    const search = new Search(tableOf(outcome.manifest), wanted);
    const data = search.rows(
      outcome.fetched.map(({ content }) => content),
      outcome.fetched.flatMap(({ key }) => key ?? []),
    );
    return { data, invalid: search.invalid, report: reportOf(outcome) };
  }
}

function tableOf({ name, table }: Manifest): TableInfo {
  if (!table) throw new InputError(`'${name}' is a folder, so it has no keys. Use get.`);
  return table;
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
