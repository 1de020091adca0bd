/** A table's public description, and the way from keys to buckets and back to rows. */

import { FormatError, InvalidKeyError } from "../errors.js";
import { bucketOf, entriesOf, splitCopy, unpackRow, type Row } from "./bucket.js";
import type { Scope } from "./keys/grammar.js";
import * as rules from "./keys/rules.js";
import { openRows } from "./seal.js";

export interface TableInfo {
  readonly columns: readonly string[];
  readonly keyColumn: number;
  /** Holds the last address of a range that begins in `keyColumn`. */
  readonly endColumn?: number | undefined;
  readonly salt: Uint8Array;
  readonly keys: rules.KeyRules;
}

interface Listed {
  readonly scope: Scope;
  readonly row: Row;
}

/** `labels` has an entry for each probe of each key, whatever the key. */
export class Search {
  readonly labels: readonly string[];
  /** The reason for each key that is not valid for the table's key type. */
  readonly invalid = new Map<string, string>();
  readonly #table: TableInfo;
  readonly #keys: readonly string[];
  readonly #scopes: readonly (Scope | undefined)[];

  constructor(table: TableInfo, keys: readonly string[]) {
    this.#table = table;
    this.#keys = keys;
    this.#scopes = keys.map((key) => {
      try {
        return rules.parseKey(table.keys, key);
      } catch (error) {
        if (!(error instanceof InvalidKeyError)) throw error;
        this.invalid.set(key, error.message);
        return undefined;
      }
    });
    this.labels = this.#scopes.flatMap((scope) => rules.soughtUnder(table.keys, scope));
  }

  /** The bucket of each label. */
  indices(buckets: number): number[] {
    return this.labels.map((label) => bucketOf(this.#table.salt, label, buckets));
  }

  /** Each valid key's rows, given the bucket of each label and, if they are sealed, its key. */
  rows(contents: readonly Uint8Array[], itemKeys: readonly Uint8Array[]): Map<string, Row[]> {
    const found = new Map<string, Listed[]>([[rules.NO_LABEL, []]]);
    // In a large call many labels share a plain bucket, which is then read once.
    const read = new Map<Uint8Array, Map<string, Listed[]>>();
    this.labels.forEach((label, at) => {
      if (found.has(label)) return;
      const [content, key] = [contents[at], itemKeys.at(at)];
      const bucket = key
        ? filed(this.#table, openRows(key, entriesOf(content)))
        : (read.get(content) ?? filed(this.#table, entriesOf(content)));
      read.set(content, bucket);
      found.set(label, bucket.get(label) ?? []);
    });
    const { keys } = this.#table;
    const probes = rules.probesOf(keys);
    const results = new Map<string, Row[]>();
    this.#scopes.forEach((scope, at) => {
      if (!scope) return;
      const labels = this.labels.slice(at * probes, (at + 1) * probes);
      const listed = labels.flatMap((label) => found.get(label) ?? []);
      const matching = rules.GRAMMARS[keys.type].select(scope, listed);
      results.set(
        this.#keys[at],
        matching.map(({ row }) => ({ ...row })),
      );
    });
    return results;
  }
}

/** A bucket's rows by the label that each is filed under, in the bucket's order. */
function filed(table: TableInfo, entries: readonly Uint8Array[]): Map<string, Listed[]> {
  const { columns, keyColumn, endColumn, keys } = table;
  // Leaving such a row out could call a listed key absent.
  const unreadable = () =>
    new FormatError(
      `A row's key is no ${keys.type} to this client, so the result cannot be trusted. The ` +
        "publisher may know newer characters: upgrade starpir and Node.js.",
    );
  const byLabel = new Map<string, Listed[]>();
  for (const [copy, packed] of entries.map(splitCopy)) {
    const row = unpackRow(packed, columns);
    const [cell, end] = [keyColumn, endColumn].map((at) =>
      at !== undefined && Object.hasOwn(row, columns[at]) ? row[columns[at]] : undefined,
    );
    if (cell === undefined) continue;
    let scope: Scope;
    try {
      scope = rules.parseRow(keys, cell, end);
    } catch (error) {
      throw error instanceof InvalidKeyError ? unreadable() : error;
    }
    const own = rules.filedUnder(keys, scope).at(copy);
    if (own === undefined) throw unreadable();
    if (!byLabel.get(own)?.push({ scope, row })) byLabel.set(own, [{ scope, row }]);
  }
  return byLabel;
}
