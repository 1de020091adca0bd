/** The domain tags, and the framing that keeps hashed and signed fields apart. */

import { createHash, createPublicKey, verify, type KeyObject } from "node:crypto";

type Tag =
  | "manifest"
  | "slot"
  | "ticket"
  | "names"
  | "commitment"
  | "bucket"
  | "seal-input"
  | "item-key"
  | "sizes"
  | "history"
  | "rewrite-key";

export function u64(value: number): Buffer {
  const bytes = Buffer.alloc(8);
  bytes.writeBigUInt64BE(BigInt(value));
  return bytes;
}

function pieces(tag: Tag, fields: Uint8Array[]): Uint8Array[] {
  return [Buffer.from(`starpir/v1/${tag}`), ...fields].flatMap((field) => [
    u64(field.length),
    field,
  ]);
}

export function frame(tag: Tag, ...fields: Uint8Array[]): Buffer {
  return Buffer.concat(pieces(tag, fields));
}

export function sha256(...parts: Uint8Array[]): Buffer {
  return parts.reduce((state, part) => state.update(part), createHash("sha256")).digest();
}

export function digest(tag: Tag, ...fields: Uint8Array[]): Buffer {
  return sha256(...pieces(tag, fields));
}

export function publicKey(hex: string): KeyObject {
  const x = Buffer.from(hex, "hex").toString("base64url");
  return createPublicKey({ format: "jwk", key: { kty: "OKP", crv: "Ed25519", x } });
}

export function signedBy(
  key: KeyObject,
  signature: Uint8Array,
  tag: Tag,
  ...fields: Uint8Array[]
): boolean {
  return verify(null, frame(tag, ...fields), key, signature);
}
