/** Hashes, MAC prefixes and other hexadecimal keys. Leading zeros count. */

import { InvalidKeyError } from "../../errors.js";
import { MAX_KEY_BYTES } from "../../limits.js";
import { byEquality } from "./grammar.js";

export const HEX = byEquality((text) => {
  const digits = text.replace(/[:. -]/g, "").replace(/^0x/i, "");
  if (digits.length > MAX_KEY_BYTES || !/^[\da-f]+$/i.test(digits)) {
    throw new InvalidKeyError(
      "it is not hexadecimal: use 0-9 and a-f, with colons, hyphens, dots or spaces at most",
    );
  }
  return digits.toLowerCase();
});
