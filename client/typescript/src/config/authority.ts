/** What TLS may know a CA by, which no two parties may share. */

import type { X509Certificate } from "node:crypto";
import { ConfigError } from "../errors.js";

const EXTENSIONS = 0xa3;
const SUBJECT_KEY_IDENTIFIER = Buffer.of(0x55, 0x1d, 0x0e);
const SERVER_AUTH = "1.3.6.1.5.5.7.3.1";

/** The DER values in `bytes`. Node's own certificates do not show their key id. */
function valuesIn(bytes: Buffer): { tag: number; body: Buffer }[] {
  const values = [];
  for (let at = 0; at < bytes.length;) {
    const short = bytes.readUInt8(at + 1);
    const more = short < 0x80 ? 0 : short - 0x80;
    const start = at + 2 + more;
    const end = start + (short < 0x80 ? short : bytes.readUIntBE(at + 2, more));
    if (end > bytes.length) throw new RangeError();
    values.push({ tag: bytes[at], body: bytes.subarray(start, end) });
    at = end;
  }
  return values;
}

function keyIds(root: X509Certificate): string[] {
  const first = (bytes: Buffer) => valuesIn(bytes)[0].body;
  return valuesIn(first(first(root.raw)))
    .filter(({ tag }) => tag === EXTENSIONS)
    .flatMap(({ body }) => valuesIn(first(body)))
    .map(({ body }) => valuesIn(body))
    .filter(([id]) => id.body.equals(SUBJECT_KEY_IDENTIFIER))
    .map((fields) => first(fields[fields.length - 1].body).toString("hex"))
    .filter(Boolean);
}

/** Coarser than any library's comparison of names. */
function nameOf(root: X509Certificate): string {
  // In Node 20, a toLegacyObject that comes before this leaves the program's `tls` half loaded.
  process.getBuiltinModule("node:tls");
  const values = Object.values(root.toLegacyObject().subject).flat() as string[];
  return JSON.stringify(
    values.map((value) => value.replace(/[^A-Za-z\d]/g, "").toLowerCase()).sort(),
  );
}

export function vouchesForServers(root: X509Certificate): boolean {
  // Node's name for the Extended Key Usage.
  return (root.keyUsage as string[] | undefined)?.includes(SERVER_AUTH) ?? true;
}

/** Each trait of a CA of `party`, with its value. */
export function traitsOf(root: X509Certificate, party: string): string[][] {
  try {
    return [
      ["CA key", root.publicKey.export({ type: "spki", format: "der" }).toString("hex")],
      ["CA name", nameOf(root)],
      ...keyIds(root).map((id) => ["CA key id", id]),
    ];
  } catch {
    throw new ConfigError(
      `a CA of ${party} does not parse. Ask the owner for the description again.`,
    );
  }
}
