import { createDecipheriv } from "node:crypto";
import { FormatError } from "../errors.js";
import { digest, u64 } from "./tags.js";

const TAG = 16;
const NONCE = 12;
const SEGMENT = 65536 + TAG;
const ROW_HEADER = NONCE + 48;

function decrypt(key: Uint8Array, nonce: Uint8Array, sealed: Uint8Array): Buffer | undefined {
  if (sealed.length < TAG) return undefined;
  const cipher = createDecipheriv("aes-256-gcm", key, nonce, { authTagLength: TAG });
  const plain = cipher.setAuthTag(sealed.subarray(-TAG)).update(sealed.subarray(0, -TAG));
  try {
    cipher.final();
  } catch {
    return undefined;
  }
  return plain;
}

export function sealedSize(size: number): number {
  return size + TAG * (Math.floor(size / (SEGMENT - TAG)) + 1);
}

/** An item's key outlasts updates, so each one that writes the file derives its own from it. */
export function fileKey(itemKey: Uint8Array, update: Uint8Array | undefined): Uint8Array {
  return update ? digest("rewrite-key", itemKey, update) : itemKey;
}

export function openItem(key: Uint8Array, sealed: Uint8Array): Buffer {
  const pieces = [];
  for (let start = 0; start <= sealed.length; start += SEGMENT) {
    const segment = sealed.subarray(start, start + SEGMENT);
    const last = Uint8Array.of(Number(segment.length < SEGMENT));
    const plain = decrypt(
      key,
      Buffer.concat([Buffer.alloc(3), u64(start / SEGMENT), last]),
      segment,
    );
    if (!plain)
      throw new FormatError("The item does not open with its key. Tell the owner.", "seal");
    pieces.push(plain);
  }
  return Buffer.concat(pieces);
}

/** The rows that `key` opens. Entries carry no label, so each one is tried. */
export function openRows(key: Uint8Array, entries: readonly Uint8Array[]): Uint8Array[] {
  return entries.flatMap((entry) => {
    if (entry.length < ROW_HEADER + TAG)
      throw new FormatError("A sealed row is too short.", "length");
    return decrypt(key, entry.subarray(0, NONCE), entry.subarray(ROW_HEADER)) ?? [];
  });
}
