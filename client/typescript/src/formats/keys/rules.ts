/**
 * Key types: which spellings are one key, and which rows a key finds.
 *
 * A row is filed under labels and a key is sought under labels. Buckets and sealing know only those.
 */

import { DOMAIN } from "./domain.js";
import type { Grammar, Scope } from "./grammar.js";
import { HEX } from "./hex.js";
import { IP } from "./ip.js";
import { PHONE } from "./phone.js";
import { normalise, TEXT, trim } from "./text.js";
import { URLS } from "./url.js";

/** No row is filed under it, so it fills up a lookup's probes. */
export const NO_LABEL = "";

export type KeyType = "text" | "hex" | "phone" | "url" | "domain" | "ip";

export const GRAMMARS: Record<KeyType, Grammar> = {
  text: TEXT,
  hex: HEX,
  phone: PHONE,
  url: URLS,
  domain: DOMAIN,
  ip: IP,
};

/** What a manifest records of a table's keys. */
export interface KeyRules {
  readonly type: KeyType;
  readonly ignoreCase: boolean;
  readonly subdomains: boolean;
  /** For each family of keys, the rising levels at which rows are filed. */
  readonly levels: readonly (readonly number[])[];
}

/** How many buckets every lookup fetches. */
export function probesOf({ levels }: KeyRules): number {
  return Math.max(1, ...levels.map(({ length }) => length));
}

export function consistentRules({ type, ignoreCase, subdomains, levels }: KeyRules): boolean {
  const finest = GRAMMARS[type].finestLevels;
  return (
    (type === "text" || !ignoreCase) &&
    (type === "domain" || !subdomains) &&
    levels.length === finest.length &&
    (!finest.length || levels.some(({ length }) => length)) &&
    levels.every((rising, family) =>
      rising.every((level, at) => level <= finest[family] && (!at || level > rising[at - 1])),
    )
  );
}

function prepared({ type, ignoreCase }: KeyRules, text: string): string {
  return type === "text" ? normalise(text, ignoreCase) : trim(text);
}

/** What a caller asks about. */
export function parseKey(rules: KeyRules, key: string): Scope {
  return GRAMMARS[rules.type].key(prepared(rules, key));
}

/** What a row lists, given its key cell and the end of its range. */
export function parseRow(rules: KeyRules, cell: string, end = ""): Scope {
  return GRAMMARS[rules.type].row(prepared(rules, cell), trim(end), rules.subdomains);
}

const levelsFor = ({ levels }: KeyRules, { family }: Scope) => levels.at(family) ?? [0];

/** A row's labels: one, two if it straddles cells, or none if no level could hold it. */
export function filedUnder(rules: KeyRules, row: Scope): string[] {
  const own = row.level;
  const level = levelsFor(rules, row).findLast((each) => each <= own);
  if (level === undefined || (level < own && level < GRAMMARS[rules.type].coarsestShared))
    return [];
  return row.labels(level);
}

/** As many labels as the table has probes, also for an invalid key, which has no scope. */
export function soughtUnder(rules: KeyRules, key: Scope | undefined): string[] {
  const found = key ? levelsFor(rules, key).flatMap((level) => key.labels(level).slice(0, 1)) : [];
  const labels = [...new Set(found)];
  return Array.from({ length: probesOf(rules) }, (_, at) => labels.at(at) ?? NO_LABEL);
}
