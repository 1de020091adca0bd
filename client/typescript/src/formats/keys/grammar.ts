/** What each key type provides. */

/** What a row lists or a key asks about: one value, a name and those below it, or a range. */
export interface Scope {
  /** Scopes of different families, such as IPv4 and IPv6, never match. */
  readonly family: number;
  /** The finest level at which it can be filed: a depth, or a prefix length. */
  readonly level: number;
  /** The cells of that level which it touches. */
  labels(level: number): string[];
}

/** `row` and `key` take trimmed text, and throw InvalidKeyError without quoting it. */
export interface Grammar<Kind extends Scope = Scope> {
  row(cell: string, end: string, subdomains: boolean): Kind;
  key(text: string): Kind;
  /** Those that match the key, the most specific first. */
  select<Listed extends { scope: Kind }>(key: Kind, rows: readonly Listed[]): Listed[];
  /** One for each family, and none if a key finds only its equal. */
  readonly finestLevels: readonly number[];
  /** Levels below this take no finer rows. */
  readonly coarsestShared: number;
}

/** The grammar of a type whose keys match when they have one canonical spelling. */
export function byEquality(canonical: (text: string) => string): Grammar {
  const parse = (text: string): Scope => {
    const label = canonical(text);
    return { family: 0, level: 0, labels: () => [label] };
  };
  return {
    row: parse,
    key: parse,
    select: (key, rows) => rows.filter(({ scope }) => scope.labels(0)[0] === key.labels(0)[0]),
    finestLevels: [],
    coarsestShared: 0,
  };
}

export const isAscii = (text: string): boolean => Buffer.byteLength(text) === text.length;

/** Counts characters, of which some take two of a string's units. */
export function longerThan(text: string, most: number): boolean {
  return text.length > 2 * most || Array.from(text).length > most;
}
