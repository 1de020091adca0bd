import { generateKeyPairSync, randomBytes, sign, type KeyObject } from "node:crypto";
import { FormatError } from "../errors.js";
import { nonzero } from "../scheme/field.js";
import { fingerprint, type History } from "./history.js";
import { frame, sha256, signedBy, u64 } from "./tags.js";

const GENERATION = 2;
const HEAD = 8;
const SIGNATURE = 64;
export const OVERHEAD = HEAD + SIGNATURE;

/** Content that the publisher signed for this version and index. */
export interface VerifiedSlot {
  /** A view of the padded slot. */
  readonly content: Uint8Array;
  /** The id of the update that wrote it, unless a full publish did. */
  readonly update: Uint8Array | undefined;
}

/**
 * Checks the whole padded slot.
 *
 * A node can time the client, so every byte is hashed once and scanned once, and one signature is
 * checked, whatever the writer, the content's length or the fault.
 */
export function verifySlot(
  key: KeyObject,
  { writers, superseded }: History,
  index: number,
  padded: Uint8Array,
): VerifiedSlot {
  const room = padded.length - OVERHEAD;
  if (room < 0) throw new FormatError("The slot is too short to hold a signature.", "length");
  const head = Buffer.from(padded.subarray(0, HEAD));
  const [generation, claimed] = [
    head.readUInt16BE(),
    head.readUIntBE(GENERATION, HEAD - GENERATION),
  ];
  const writer = writers[Math.min(generation, writers.length - 1)];
  const end = HEAD + Math.min(claimed, room);
  const content = padded.subarray(HEAD, end);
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
  const signed = signedBy(key, signature, "slot", writer, u64(index), hash) && !large;
  const replaced = superseded.has(fingerprint(signature));

  if (claimed > room || generation >= writers.length)
    throw new FormatError("The slot's length or generation is out of range.", "length");
  if (!signed)
    throw new FormatError("The slot does not carry the publisher's signature.", "signature");
  if (replaced) throw new FormatError("An update has replaced the slot.", "superseded");
  if (dirty) throw new FormatError("The slot's padding is not zero.", "padding");
  return { content, update: generation ? writer : undefined };
}

/** A padded slot that verifies at index 0, under a key that is made for it. */
export function decoySlot({ writers }: History, size: number): { key: KeyObject; padded: Buffer } {
  const { publicKey, privateKey } = generateKeyPairSync("ed25519");
  const content = randomBytes(size - OVERHEAD);
  const signature = sign(null, frame("slot", writers[0], u64(0), sha256(content)), privateKey);
  return { key: publicKey, padded: Buffer.concat([u64(content.length), content, signature]) };
}
