import { FormatError } from "./errors.js";

const UNSAFE = /[\p{Cc}\p{Cs}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;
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

export function describe(error: unknown): string {
  return printable(error instanceof Error ? error.message : String(error)).replace(/\.$/, "");
}
