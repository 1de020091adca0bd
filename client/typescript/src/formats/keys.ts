const SPACE = /\p{White_Space}/u;
const CHEROKEE = /\p{Script=Cherokee}/u;
const DOTLESS_I = "\u0131";

/** Unicode's full case folding, which JavaScript lacks, from the case mappings that it has. */
function fold(character: string): string {
  if (character === DOTLESS_I) return character;
  const upper = character.toLowerCase().toUpperCase();
  return CHEROKEE.test(character) ? upper : upper.toLowerCase();
}

/** The form in which keys are hashed and compared. */
export function normalise(key: string, ignoreCase: boolean): string {
  // `trim` takes U+FEFF and leaves U+0085, and a pattern anchored at the end takes quadratic time.
  let [start, end] = [0, key.length];
  while (start < end && SPACE.test(key[start])) start++;
  while (start < end && SPACE.test(key[end - 1])) end--;
  const trimmed = key.slice(start, end);
  // One character at a time, or a sigma's lower case would depend on its neighbours.
  return (ignoreCase ? Array.from(trimmed.normalize("NFD"), fold).join("") : trimmed).normalize(
    "NFC",
  );
}
