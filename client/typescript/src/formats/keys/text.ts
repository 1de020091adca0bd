/** Keys that are compared as text. */

import { MAX_LABEL_BYTES } from "../../limits.js";
import { byEquality } from "./grammar.js";

const SPACE = /\p{White_Space}/u;
const CHEROKEE = /\p{Script=Cherokee}/u;
const DOTLESS_I = "\u0131";

/** Unicode's full case folding, which JavaScript lacks, from the case mappings that it has. */
function fold(character: string): string {
  if (character === DOTLESS_I) return character;
  const upper = character.toLowerCase().toUpperCase();
  return CHEROKEE.test(character) ? upper : upper.toLowerCase();
}

/** A string's own `trim` takes U+FEFF and leaves U+0085. */
export function trim(key: string, space = SPACE): string {
  // A pattern anchored at the end takes quadratic time.
  let [start, end] = [0, key.length];
  while (start < end && space.test(key[start])) start++;
  while (start < end && space.test(key[end - 1])) end--;
  return key.slice(start, end);
}

/** The form in which text keys are hashed and compared. */
export function normalise(key: string, ignoreCase: boolean): string {
  const trimmed = trim(key);
  // One character at a time, or a sigma's lower case would depend on its neighbours.
  return (ignoreCase ? Array.from(trimmed.normalize("NFD"), fold).join("") : trimmed).normalize(
    "NFC",
  );
}

/** A key that no table can hold is looked up as the empty one, which matches nothing. */
export const TEXT = byEquality((key) => (Buffer.byteLength(key) <= MAX_LABEL_BYTES ? key : ""));
