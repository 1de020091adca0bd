import { FormatError, InputError } from "./errors.js";

const UNSAFE = /[\p{Cc}\p{Cs}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;
const SIZE = /^(\d{1,15})(?:\.(\d{1,9}))? ?(?:([kmgt])(i)?)?b?$/i;
const LAST_SECOND = 253_402_300_799;
const decoder = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

/** `text` on one line, with whatever could steer a terminal escaped. */
export function printable(text: string, limit = 400): string {
  const shown = text.length > limit ? `${text.slice(0, limit)}...` : text;
  return shown.replace(UNSAFE, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

export function utf8(bytes: Uint8Array, what: string): string {
  try {
    return decoder.decode(bytes);
  } catch {
    throw new FormatError(`${what} is not UTF-8.`);
  }
}

/** The bytes in a size such as `65536`, `64KiB` or `1.5 MB`. */
export function parseSize(text: string): number | undefined {
  const match: (string | undefined)[] | null = SIZE.exec(text.trim());
  if (!match) return undefined;
  const [, whole = "", fraction = "", prefix = " ", binary] = match;
  const unit = (binary ? 1024n : 1000n) ** BigInt(" kmgt".indexOf(prefix.toLowerCase()));
  const scale = 10n ** BigInt(fraction.length);
  return Number((BigInt(whole + fraction) * unit + scale - 1n) / scale);
}

/** The order of UTF-8, where a plain sort has that of UTF-16. */
export function byCodePoint(a: string, b: string): number {
  let at = 0;
  while (at < a.length && a[at] === b[at]) at++;
  return (a.codePointAt(at) ?? -1) - (b.codePointAt(at) ?? -1);
}

/** For seconds since 1970 that a server gave, which may lie past any date. */
export function dateOf(seconds: bigint): Date {
  return new Date(1000 * Math.min(Number(seconds), LAST_SECOND));
}

export function closedError(): InputError {
  return new InputError("This client is closed. Make another.");
}

export function describe(error: unknown): string {
  return printable(error instanceof Error ? error.message : String(error)).replace(/\.$/, "");
}
