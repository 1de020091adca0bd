import type { KeyObject } from "node:crypto";
import { FormatError } from "../errors.js";
import * as pb from "../gen/starpir/v1/manifest_pb.js";
import * as limits from "../limits.js";
import { Params } from "../scheme/params.js";
import { describe } from "../text.js";
import { RECORD_OVERHEAD, VERSION_BYTES } from "./history.js";
import { consistentRules, type KeyType } from "./keys/rules.js";
import { DATASET_NAME } from "./names.js";
import { OVERHEAD } from "./slot.js";
import type { TableInfo } from "./table.js";
import { signedBy } from "./tags.js";
import { checkFormat, parse, type Signed } from "./wire.js";

export type Kind = "folder" | "table" | "deleted";
export type Mode = "plain" | "symmetric" | "sealed";

export const MAX_FORMAT = 3;

const KINDS = new Map<pb.Kind, Kind>([
  [pb.Kind.FOLDER, "folder"],
  [pb.Kind.TABLE, "table"],
  [pb.Kind.DELETED, "deleted"],
]);
const MODES = new Map<pb.Mode, Mode>([
  [pb.Mode.PLAIN, "plain"],
  [pb.Mode.SYMMETRIC, "symmetric"],
  [pb.Mode.SEALED, "sealed"],
]);
const KEY_TYPES = new Map<pb.KeyType, KeyType>([
  [pb.KeyType.UNSPECIFIED, "text"],
  [pb.KeyType.HEX, "hex"],
  [pb.KeyType.PHONE, "phone"],
  [pb.KeyType.URL, "url"],
  [pb.KeyType.DOMAIN, "domain"],
  [pb.KeyType.IP, "ip"],
]);

export interface Rank {
  readonly serial: bigint;
  readonly createdUnixNanos: bigint;
  readonly version: Uint8Array;
}

/** One version of a dataset, as the publisher signed it. */
export interface Manifest extends Rank {
  readonly signed: Signed;
  readonly name: string;
  readonly kind: Kind;
  readonly mode: Mode;
  readonly params: Params;
  readonly slotCount: number;
  readonly slotBytes: number;
  readonly folder?: pb.FolderInfo | undefined;
  readonly table?: TableInfo | undefined;
  readonly seal?: pb.SealInfo | undefined;
  /** Only an update has one. */
  readonly lineage?: pb.Lineage | undefined;
}

export function listsSizes(manifest: Manifest): manifest is Manifest & { folder: pb.FolderInfo } {
  return Boolean(manifest.folder?.sizesDigest.length);
}

/** Positive if `a` is the newer. */
export function compare(a: Rank, b: Rank): number {
  const difference = a.serial - b.serial || a.createdUnixNanos - b.createdUnixNanos;
  return Math.sign(Number(difference)) || Buffer.compare(a.version, b.version);
}

export function verifyManifest(key: KeyObject, given: Signed): Manifest {
  if (given.body.length > limits.MAX_MANIFEST_BYTES) {
    throw new FormatError("The manifest is over 256 KiB.", "length");
  }
  if (!signedBy(key, given.signature, "manifest", given.body)) {
    throw new FormatError("The manifest does not carry the publisher's signature.", "signature");
  }
  // A view would keep alive the whole message, which its sender can pad to 4 MiB.
  const signed = { body: new Uint8Array(given.body), signature: new Uint8Array(given.signature) };
  const message = parse(pb.ManifestSchema, signed.body);
  checkFormat("manifest", message.format, MAX_FORMAT);
  const [kind, mode, p] = [KINDS.get(message.kind), MODES.get(message.mode), message.parameters];
  if (!kind || !mode || !p) {
    throw new FormatError("The manifest's kind, mode or parameters are unknown. Upgrade starpir.");
  }
  let params: Params;
  try {
    params = new Params(p.n, p.k, p.t, p.b, p.r);
  } catch (error) {
    throw new FormatError(`The manifest is invalid: ${describe(error)}.`);
  }
  const table = message.table && tableOf(message.table);
  const slotBytes = Number(message.slotBytes);
  const manifest = { ...message, signed, kind, mode, params, slotBytes, table };
  if (!consistent(manifest) || message.format !== formatOf(manifest)) {
    throw new FormatError("The manifest's fields are out of range or contradict each other.");
  }
  return manifest;
}

/** The lowest whose clients read this version rightly. */
function formatOf({ lineage, table }: Manifest): number {
  if (lineage) return 3;
  return table && table.keys.type !== "text" ? 2 : 1;
}

function tableOf(message: pb.TableInfo): TableInfo {
  const { columns, keyColumn, endColumn, salt, ignoreCase, subdomains } = message;
  const type = KEY_TYPES.get(message.keyType);
  if (!type) throw new FormatError("The manifest's key type is unknown. Upgrade starpir.");
  const levels = message.families.map((family) => family.levels);
  return { columns, keyColumn, endColumn, salt, keys: { type, ignoreCase, subdomains, levels } };
}

function consistent(manifest: Manifest): boolean {
  const { kind, mode, folder, table, seal, lineage, slotCount, slotBytes } = manifest;
  const sized =
    slotCount >= 1 &&
    slotCount <= limits.MAX_SLOTS &&
    slotBytes >= OVERHEAD &&
    slotBytes <= limits.MAX_SLOT_BYTES;
  return (
    DATASET_NAME.test(manifest.name) &&
    manifest.serial >= 1 &&
    manifest.version.length === VERSION_BYTES &&
    (!lineage ||
      (kind !== "deleted" &&
        lineage.origin.length === VERSION_BYTES &&
        lineage.historyBytes >= RECORD_OVERHEAD &&
        lineage.historyBytes <= limits.MAX_HISTORY_BYTES)) &&
    Boolean(folder) === (kind === "folder") &&
    Boolean(table) === (kind === "table") &&
    Boolean(seal) === (mode === "sealed") &&
    (!folder || folder.namesBytes <= limits.MAX_NAMES_BYTES) &&
    (!table ||
      (Math.max(table.keyColumn, table.endColumn ?? 0) < table.columns.length &&
        (table.endColumn === undefined || table.keys.type === "ip") &&
        consistentRules(table.keys) &&
        table.salt.length === 16 &&
        mode !== "symmetric")) &&
    (sized || kind === "deleted")
  );
}
