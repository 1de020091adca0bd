/**
 * Which versions wrote an updated version's slots, and which of their slots are void.
 *
 * A slot must have one valid form, or a node could swap it for an earlier one and watch whether
 * the client notices.
 */

import { FormatError } from "../errors.js";
import { hex } from "./wire.js";

export const VERSION_BYTES = 16;
export const RECORD_OVERHEAD = VERSION_BYTES + 4;
const FINGERPRINT = 8;

export interface History {
  /** The ids of a full publish and of each update since, in order. */
  readonly writers: readonly Uint8Array[];
  /** The fingerprints of the slots that they replaced. */
  readonly superseded: ReadonlySet<string>;
}

/** The history of `version`, which descends from the full publish `origin` or is that one. */
export function unpackHistory(
  origin: Uint8Array,
  version = origin,
  packed: Uint8Array = new Uint8Array(),
): History {
  const [bytes, writers, superseded] = [Buffer.from(packed), [origin], new Set<string>()];
  for (let at = 0; at < bytes.length;) {
    const start = at + RECORD_OVERHEAD;
    const end = start + (start > bytes.length ? 0 : FINGERPRINT * bytes.readUInt32BE(start - 4));
    if (end > bytes.length)
      throw new FormatError("A record runs past the end of the history.", "length");
    writers.push(new Uint8Array(bytes.subarray(at, at + VERSION_BYTES)));
    for (at = start; at < end; at += FINGERPRINT)
      superseded.add(bytes.toString("hex", at, at + FINGERPRINT));
  }
  const ids = writers.map(hex);
  if (ids.at(-1) !== hex(version) || new Set(ids).size !== ids.length)
    throw new FormatError("The history names a version twice, or does not end in this one.");
  return { writers, superseded };
}

export function fingerprint(signature: Uint8Array): string {
  return hex(signature.subarray(0, FINGERPRINT));
}
