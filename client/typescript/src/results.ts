import type { Row } from "./formats/bucket.js";
import { probesOf, type KeyType } from "./formats/keys/rules.js";
import { listsSizes, type Kind, type Manifest, type Mode } from "./formats/manifest.js";
import { hex } from "./formats/wire.js";

/** One version of a dataset. */
export interface DatasetInfo {
  readonly name: string;
  readonly serial: number;
  readonly version: string;
  readonly kind: Kind;
  readonly mode: Mode;
  readonly params: Readonly<Record<"n" | "k" | "t" | "b" | "r", number>>;
  /** A folder's files, or a table's buckets. */
  readonly slots: number;
  readonly slotBytes: number;
  /** The slots that one key or item takes, and its price in credits unless the dataset is plain. */
  readonly probes: number;
  /** Whether a folder lists its files' sizes, which a cover needs. */
  readonly listsSizes: boolean;
  readonly table:
    | {
        columns: string[];
        key: string;
        ignoreCase: boolean;
        keyType: KeyType;
        subdomains: boolean;
        /** The column that ends a range of addresses. */
        keyEnd: string | undefined;
      }
    | undefined;
}

/** How a retrieval went. A node that was merely not needed is in none of the lists. */
export interface Report {
  readonly version: string;
  readonly serial: number;
  /** Proven wrong, if at most 2b+r nodes are bad. */
  readonly lying: number[];
  /** Disagreed with the result, but may have been framed. */
  readonly suspect: number[];
  readonly silent: number[];
  /** Why each silent or malformed answer was left out. */
  readonly faults: Record<number, string>;
  readonly uploadedBytes: number;
  readonly downloadedBytes: number;
  /** The padded size of what was fetched, over `downloadedBytes`. */
  readonly rate: number;
  readonly seconds: number;
  /** With a cover, the nodes saw that the files have at most this many bytes. */
  readonly coverBytes?: number;
  /** How many files of the folder are that small. */
  readonly coverItems?: number;
}

export interface Retrieval<Data> {
  readonly data: Data;
  readonly report: Report;
}

/** `data` has each valid key as it was given, with its rows, the most specific first. */
export interface Lookup extends Retrieval<Map<string, Row[]>> {
  /** The reason for each key that is not valid for the key type, and so not in `data`. */
  readonly invalid: Map<string, string>;
}

export function infoOf(manifest: Manifest): DatasetInfo {
  const { name, kind, mode, slotBytes, table } = manifest;
  const { n, k, t, b, r } = manifest.params;
  return {
    name,
    serial: Number(manifest.serial),
    version: hex(manifest.version),
    kind,
    mode,
    params: { n, k, t, b, r },
    slots: manifest.slotCount,
    slotBytes,
    probes: table ? probesOf(table.keys) : 1,
    listsSizes: listsSizes(manifest),
    table: table && {
      columns: [...table.columns],
      key: table.columns[table.keyColumn],
      ignoreCase: table.keys.ignoreCase,
      keyType: table.keys.type,
      subdomains: table.keys.subdomains,
      keyEnd: table.endColumn === undefined ? undefined : table.columns[table.endColumn],
    },
  };
}
