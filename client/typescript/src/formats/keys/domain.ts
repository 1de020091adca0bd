/** Domain names, which a row may list together with the names below them. */

import tr46 from "tr46";
import { InvalidKeyError } from "../../errors.js";
import { isAscii, longerThan, type Grammar, type Scope } from "./grammar.js";

const NAME = /^[a-z\d_-]{1,63}(?:\.[a-z\d_-]{1,63})*$/;
const RULE = /^(@@)?\|\|(.*)\^(\$important)?$/;
const MAX_LENGTH = 253;
const MAX_WRITTEN = 1000;

/** An exception lifts the rows at its name or above; only an important one lifts important ones. */
class Name implements Scope {
  readonly family = 0;
  readonly level: number;
  readonly name: string;

  constructor(
    written: string,
    readonly below = false,
    readonly itself = true,
    readonly exception = false,
    readonly important = false,
  ) {
    this.name = canonicalDomain(written);
    this.level = below ? this.name.split(".").length : 0;
  }

  labels(level: number): string[] {
    const parts = this.name.split(".");
    return level <= parts.length ? [parts.slice(-level).join(".")] : [];
  }

  covers(name: string): boolean {
    return name === this.name ? this.itself : this.below && name.endsWith(`.${this.name}`);
  }
}

/** Lower-case ASCII with no final dot. */
export function canonicalDomain(text: string): string {
  const name = (isAscii(text) ? text.toLowerCase() : toAscii(text)).replace(/\.$/, "");
  if (name.length > MAX_LENGTH || !NAME.test(name)) refuse();
  return name;
}

/** UTS 46 without the stricter rules of registries, which listed names often break. */
function toAscii(text: string): string {
  if (longerThan(text, MAX_WRITTEN)) refuse();
  // Given the whole name, the library would decode and judge the parts that are Punycode already.
  const mapped = Array.from(text, (character) => tr46.toUnicode(character).domain);
  const parts = mapped.join("").normalize("NFC").split(".");
  return parts.map((part) => (isAscii(part) ? part : (tr46.toASCII(part) ?? refuse()))).join(".");
}

function refuse(): never {
  throw new InvalidKeyError(
    "it is not a domain name: write one such as ads.example, with no scheme, port or path",
  );
}

// The library's patterns compile on first use, and a node could time the first name that needs them.
for (const sample of ["bücher.example", "例え.example"]) canonicalDomain(sample);

export const DOMAIN: Grammar<Name> = {
  row(cell, _, subdomains) {
    if (cell.startsWith("*.")) return new Name(cell.slice(2), true, false);
    if (cell.startsWith(".")) return new Name(cell.slice(1), true);
    const rule = RULE.exec(cell);
    return rule
      ? new Name(rule[2], true, true, Boolean(rule[1]), Boolean(rule[3]))
      : new Name(cell, subdomains);
  },
  key: (text) => new Name(text),
  select(key, rows) {
    const covering = rows.filter(({ scope }) => scope.covers(key.name));
    covering.sort(
      ({ scope: a }, { scope: b }) =>
        b.name.length - a.name.length ||
        Number(b.exception) - Number(a.exception) ||
        Number(a.below) - Number(b.below),
    );
    let lifted = -1;
    return covering.filter(({ scope: { exception, important } }) => {
      if (exception) lifted = Math.max(lifted, Number(important));
      return Number(important) > lifted;
    });
  },
  finestLevels: [127],
  // Filed under its last two parts, every name of one hosting domain would share a bucket.
  coarsestShared: 3,
};
