import { createCipheriv } from "node:crypto";

export const SEED_BYTES = 32;

const BLOCK = 16;

/** `tables` tables of `groups` groups each. With one group, or in a sweep, the seed is empty. */
export interface Grouping {
  readonly tables: number;
  readonly groups: number;
  readonly seed: Uint8Array;
}

/** For each table, the group of each of the slots. */
export function groupsOf({ tables, groups, seed }: Grouping, slots: readonly number[]): number[][] {
  return Array.from({ length: tables }, (_, table) => {
    if (!seed.length) return slots.map((slot) => slot % groups);
    const counters = Buffer.alloc(BLOCK * slots.length);
    slots.forEach((slot, at) => {
      counters.writeUInt32BE(table, BLOCK * at + 4);
      counters.writeUInt32BE(slot >>> 1, BLOCK * at + 12);
    });
    // A block of the AES-CTR keystream is its counter, encrypted.
    const blocks = createCipheriv("aes-256-ecb", seed, null).update(counters);
    return slots.map((slot, at) =>
      Number(blocks.readBigUInt64LE(BLOCK * at + 8 * (slot & 1)) % BigInt(groups)),
    );
  });
}
