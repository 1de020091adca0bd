/** IPv4 and IPv6 addresses, networks and ranges. */

import { isIPv6 } from "node:net";
import { InvalidKeyError } from "../../errors.js";
import type { Grammar, Scope } from "./grammar.js";
import { trim } from "./text.js";

const [V4, V6] = [0, 1];
const BITS = [32, 128];
const LAST_V4 = 0xffffffffn;
const MAPPED = 0xffffn;
const MAX_WRITTEN = 200;

// Lists pad with zeros so as to sort, and mean decimal.
const DOTTED = /^\d{1,3}(?:\.\d{1,3}){3}$/;
const ZONED = /^([\da-f:.]+)(?:%[\w.]+)?$/i;
const DECIMAL = /^\d{1,39}$/;

class Range implements Scope {
  constructor(
    readonly family: number,
    readonly first: bigint,
    readonly last: bigint,
  ) {}

  /** The longest prefix whose cells are at least this large, so that it touches two. */
  get level(): number {
    const span = this.last - this.first;
    return BITS[this.family] - (span ? span.toString(2).length : 0);
  }

  labels(level: number): string[] {
    const shift = BigInt(BITS[this.family] - level);
    const cells = new Set([this.first >> shift, this.last >> shift]);
    return [...cells].map((cell) => `${"46"[this.family]}/${level}/${cell.toString(16)}`);
  }
}

function dotted(text: string): bigint {
  const bytes = text.split(".").map(Number);
  if (!DOTTED.test(text) || bytes.some((byte) => byte > 255)) throw invalid();
  return BigInt(Buffer.from(bytes).readUInt32BE());
}

/** The family and the number, as written: a mapped address is still IPv6. */
export function address(text: string): [number, bigint] {
  if (DOTTED.test(text)) return [V4, dotted(text)];
  const groups = (ZONED.exec(text.replace(/^\[(.*)\]$/, "$1"))?.[1] ?? "").split(":");
  const tail = groups[groups.length - 1];
  if (tail.includes(".")) {
    const low = dotted(tail);
    groups.splice(-1, 1, (low >> 16n).toString(16), (low & 0xffffn).toString(16));
  }
  if (!isIPv6(groups.join(":"))) throw invalid();
  const [before, after = ""] = groups
    .join(":")
    .split("::")
    .map((half) => half.replace(/:?(\w+)/g, (_, group: string) => group.padStart(4, "0")));
  return [V6, BigInt(`0x${before}${after.padStart(32 - before.length, "0")}`)];
}

/** The text before the first `mark`, and the text after it if there is one. */
function split(text: string, mark: string): [string, string?] {
  const at = text.indexOf(mark);
  return at < 0 ? [text] : [text.slice(0, at), text.slice(at + 1)];
}

/** Bits beyond the prefix are dropped, as firewalls drop them. */
function network(text: string): Range {
  const [start, length] = split(text, "/");
  const [family, first] = address(start);
  let hosts = 0n;
  if (length && DECIMAL.test(length) && Number(length) <= BITS[family]) {
    hosts = (1n << BigInt(BITS[family] - Number(length))) - 1n;
  } else if (length !== undefined) {
    hosts = dotted(length) ^ LAST_V4;
    if (family !== V4 || hosts & (hosts + 1n)) throw invalid();
  }
  return range(family, first & ~hosts, first | hosts);
}

function between(start: string, end: string, decimal: boolean): Range {
  if (decimal && DECIMAL.test(start) && DECIMAL.test(end)) {
    const last = BigInt(end);
    if (last >> 128n) throw invalid();
    return range(last > LAST_V4 ? V6 : V4, BigInt(start), last);
  }
  const [low, high] = [network(start), network(end)];
  if (low.family !== high.family) throw mixed();
  return range(low.family, low.first, high.last);
}

/** IPv4-mapped addresses are IPv4. A wider IPv6 range around them, such as ::/8, is not. */
function range(family: number, first: bigint, last: bigint): Range {
  if (first > last) {
    throw new InvalidKeyError("its range ends before it begins: swap the two addresses");
  }
  const mapped = [first, last].filter((end) => end >> 32n === MAPPED).length;
  if (mapped === 2) return new Range(V4, first & LAST_V4, last & LAST_V4);
  // ::/80 and the networks within it end where the mapped addresses do.
  if (mapped && last !== (1n << 48n) - 1n) throw mixed();
  return new Range(family, first, last);
}

function parse(text: string, end: string, decimal: boolean): Range {
  if (text.length + end.length > MAX_WRITTEN) throw invalid();
  if (end) return between(text, end, decimal);
  const [from, to] = split(text, "-");
  if (to === undefined && !(decimal && DECIMAL.test(text))) return network(text);
  return between(trim(from, / /), trim(to ?? from, / /), decimal);
}

const invalid = () =>
  new InvalidKeyError(
    "it is not an IP address or network: write one such as 192.0.2.7 or 2001:db8::/32, with no port",
  );
const mixed = () => new InvalidKeyError("its range mixes IPv4 and IPv6: split it in two");

export const IP: Grammar<Range> = {
  row: (cell, end) => parse(cell, end, true),
  key: (text) => parse(text, "", false),
  select: (key, rows) =>
    rows
      .filter(
        ({ scope }) =>
          scope.family === key.family && scope.first <= key.first && key.last <= scope.last,
      )
      .sort(({ scope: a }, { scope: b }) => Number(a.last - a.first - (b.last - b.first))),
  finestLevels: BITS,
  coarsestShared: 0,
};
