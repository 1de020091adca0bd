/** Telephone numbers with their country code. No country is ever guessed. */

import { InvalidKeyError } from "../../errors.js";
import { MAX_KEY_BYTES } from "../../limits.js";
import { byEquality, longerThan } from "./grammar.js";

// E.164 allows 15 digits.
const NUMBER = /^(?:\+|00)?([1-9]\d{2,14})$/;
// What a spreadsheet makes of a number; its last zero is no digit of it.
const FLOAT = /^\d{6,}[.,]0{1,2}$/;
// In a list, * # and ? stand for any digit or begin an extension. Cf covers direction marks.
const IGNORED = /(?![*#?])[\p{P}\p{Z}\p{Cf}\t~\u2212]/gu;
const DIGIT = /\p{Nd}/u;

/** Unicode puts each script's digits in a run from 0 to 9. */
function asciiDigit(character: string): string {
  const point = character.codePointAt(0) ?? 0;
  let run = 0;
  while (DIGIT.test(String.fromCodePoint(point - run))) run++;
  return run ? String((run - 1) % 10) : character;
}

const invalid = () =>
  new InvalidKeyError(
    "it is not a phone number with its country code: write 3 to 15 digits, as in +1 202 555 0143",
  );

export const PHONE = byEquality((written) => {
  if (longerThan(written, MAX_KEY_BYTES)) throw invalid();
  const plain = written.normalize("NFKC");
  if (FLOAT.test(plain)) {
    throw new InvalidKeyError("it is a decimal fraction: format phone numbers as text");
  }
  const text = plain.replace(/^tel:/i, "");
  // The trunk prefix of "+44 (0)20 ..." is dialled only within the country.
  const significant = text.replaceAll("(0)", "").replace(IGNORED, "");
  const match = NUMBER.exec(Array.from(significant, asciiDigit).join(""));
  if (!match || text.startsWith("(0)")) throw invalid();
  return match[1];
});
