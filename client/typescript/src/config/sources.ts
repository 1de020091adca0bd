/** Small texts, as an editor or a store of secrets may have saved them. */

import { isUtf8 } from "node:buffer";
import { readFileSync, statSync } from "node:fs";
import { ConfigError } from "../errors.js";
import { MIB } from "../limits.js";
import { describe, printable } from "../text.js";

const MAX_BYTES = 4 * MIB;

export interface Source {
  /** What an error calls it. No error shows any of the text, which may be a private key. */
  readonly name: string;
  readonly text: string;
  /** For the end of the error, if it does not parse. */
  readonly hint: string;
}

function decode(bytes: Uint8Array): string {
  const encoding = { 0xff: "utf-16le", 0xfe: "utf-16be" }[bytes[0]] ?? "utf-8";
  return new TextDecoder(encoding, { fatal: true }).decode(bytes).replace(/\r\n?/g, "\n");
}

export function fileSource(path: string): Source {
  const name = printable(path);
  try {
    const stats = statSync(path);
    if (!stats.isFile() || stats.size > MAX_BYTES)
      throw new Error("it is not a file of at most 4 MiB");
    return { name, text: decode(readFileSync(path)), hint: "" };
  } catch (error) {
    const cause = describe(error);
    if (!/-----BEGIN|\n/.test(path))
      throw new ConfigError(`Cannot read ${name}: ${cause}. Check the path and the file.`);
    throw new ConfigError("A file's contents were given as its path. Use Client.fromCredentials.");
  }
}

/** A file's contents. On one line they may be in base64, or if `pem` have `\n` for line breaks. */
export function valueSource(name: string, value: unknown, pem: boolean): Source {
  const bytes = typeof value === "string" ? Buffer.from(value) : value;
  let text: string;
  try {
    if (!(bytes instanceof Uint8Array) || bytes.length > MAX_BYTES) throw new TypeError();
    text = decode(bytes);
  } catch {
    throw new ConfigError(
      `Cannot read ${name}. Pass the file's text, of at most 4 MiB, as a string or a Buffer.`,
    );
  }
  const packed = text.replace(/\s/g, "");
  const unpacked = /^[A-Za-z\d+/]+={0,2}$/.test(packed) && Buffer.from(packed, "base64");
  if (unpacked && isUtf8(unpacked)) text = decode(unpacked);
  if (pem) text = text.replace(/(?:\\r)?\\n/g, "\n");
  const hint = text.trim().includes("\n") ? "" : " Pass the file's contents, not its path.";
  return { name, text, hint };
}
