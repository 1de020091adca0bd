import { ristretto255_oprf } from "@noble/curves/ed25519.js";
import { FormatError } from "../errors.js";
import { digest, frame } from "./tags.js";

const { voprf } = ristretto255_oprf;
const PROOF = 64;
const EVALUATION = 96;

/** A request for one item's key, by RFC 9497. `element` reveals nothing of the item. */
export class Blinding {
  readonly element: Uint8Array;
  readonly #input: Uint8Array;
  readonly #blind: Uint8Array;

  constructor(version: Uint8Array, label: string) {
    this.#input = frame("seal-input", version, Buffer.from(label));
    ({ blind: this.#blind, blinded: this.element } = voprf.blind(this.#input));
  }

  itemKey(evaluation: Uint8Array, publicKey: Uint8Array): Uint8Array {
    if (evaluation.length !== EVALUATION)
      throw new FormatError(`An evaluation has ${EVALUATION} bytes.`, "length");
    const [proof, evaluated] = [evaluation.subarray(0, PROOF), evaluation.subarray(PROOF)];
    try {
      return digest(
        "item-key",
        voprf.finalize(this.#input, this.#blind, evaluated, this.element, publicKey, proof),
      );
    } catch {
      throw new FormatError("The proof does not match the manifest's key.", "proof");
    }
  }
}
