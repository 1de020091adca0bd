import type { KeyObject } from "node:crypto";
import { FormatError } from "../errors.js";
import { nonzero } from "../scheme/field.js";
import { sha256, signedBy, u64 } from "./tags.js";

const LENGTH = 8;
const SIGNATURE = 64;
export const OVERHEAD = LENGTH + SIGNATURE;

/**
 * Checks the whole padded slot, and returns a view of its content.
 *
 * A node can time the client, so every byte is hashed once and scanned once, whatever the
 * content's length and whatever is wrong.
 */
export function verifySlot(
  key: KeyObject,
  version: Uint8Array,
  index: number,
  padded: Uint8Array,
): Uint8Array {
  const room = padded.length - OVERHEAD;
  if (room < 0) throw new FormatError("The slot is too short to hold a signature.", "length");
  const claimed = Number(Buffer.from(padded.subarray(0, LENGTH)).readBigUInt64BE());
  const end = LENGTH + Math.min(claimed, room);
  const content = padded.subarray(LENGTH, end);
  const padding = padded.subarray(end + SIGNATURE);

  const hash = sha256(content);
  sha256(padding);
  nonzero(content);
  const dirty = nonzero(padding);
  // OpenSSL refuses a large scalar without the curve arithmetic, which would tell a node that its
  // error hit this slot's signature. A real scalar reaches these bits once in 2^127 signatures.
  const signature = new Uint8Array(padded.subarray(end, end + SIGNATURE));
  const large = signature[SIGNATURE - 1] >> 4;
  signature[SIGNATURE - 1] &= 0x0f;
  const signed = signedBy(key, signature, "slot", version, u64(index), hash) && !large;

  if (claimed > room) throw new FormatError("The slot's length field exceeds the slot.", "length");
  if (!signed)
    throw new FormatError("The slot does not carry the publisher's signature.", "signature");
  if (dirty) throw new FormatError("The slot's padding is not zero.", "padding");
  return content;
}
