/** The keys of sealed items, by the VOPRF of RFC 9497. */

import type { OPRF } from "@noble/curves/abstract/oprf.js";
import { FormatError } from "../errors.js";
import type { Work } from "../scheme/decoder.js";
import { digest, frame } from "./tags.js";

const PROOF = 64;
const ELEMENT = 32;

type Voprf = OPRF["voprf"];

/** A request for one item's key. `blinded` reveals nothing of the item. */
type Blinding = Readonly<Record<"input" | "blind" | "blinded", Uint8Array>>;

let loading: Promise<OPRF> | undefined;

/** On first use, as only sealed datasets need it. `node --jitless` has no WebAssembly. */
export async function loadVoprf(): Promise<Voprf> {
  loading ??=
    "WebAssembly" in globalThis
      ? import("./ristretto.js").then(({ suite }) => suite())
      : import("@noble/curves/ed25519.js").then((curves) => curves.ristretto255_oprf);
  return (await loading).voprf;
}

/** `origin` is the id of the full publish whose key the version has. */
export function* blind(
  voprf: Voprf,
  origin: Uint8Array,
  labels: readonly string[],
): Work<Blinding[]> {
  const blindings = [];
  for (const label of labels) {
    const input = frame("seal-input", origin, Buffer.from(label));
    blindings.push({ input, ...voprf.blind(input) });
    yield;
  }
  return blindings;
}

/** Each evaluation is a proof, and then the next one or more elements. */
export function* itemKeys(
  voprf: Voprf,
  blindings: readonly Blinding[],
  evaluations: readonly Uint8Array[],
  publicKey: Uint8Array,
): Work<Uint8Array[]> {
  const counts = evaluations.map(({ length }) => (length - PROOF) / ELEMENT);
  if (
    !counts.every((count) => Number.isInteger(count) && count > 0) ||
    counts.reduce((sum, count) => sum + count, 0) !== blindings.length
  ) {
    throw new FormatError("The evaluations do not fit the elements that were sent.", "length");
  }
  const keys: Uint8Array[] = [];
  for (const [at, evaluation] of evaluations.entries()) {
    const items = blindings.slice(keys.length, keys.length + counts[at]).map((blinding, i) => ({
      ...blinding,
      evaluated: evaluation.subarray(PROOF + i * ELEMENT, PROOF + (i + 1) * ELEMENT),
    }));
    try {
      const outputs = voprf.finalizeBatch(items, publicKey, evaluation.subarray(0, PROOF));
      keys.push(...outputs.map((output) => digest("item-key", output)));
    } catch {
      throw new FormatError("The proof does not match the manifest's key.", "proof");
    }
    yield;
  }
  return keys;
}
