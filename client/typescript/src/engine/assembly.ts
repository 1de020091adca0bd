import { FormatError } from "../errors.js";
import type { Shape } from "../formats/shape.js";

/** One node's answer, built from messages that must each have exactly the right size. */
export class Assembly {
  readonly #shape: Shape;
  readonly #answer: Uint8Array;
  #filled = 0;

  constructor(shape: Shape) {
    this.#shape = shape;
    this.#answer = new Uint8Array(shape.answerBytes);
  }

  add(data: Uint8Array): void {
    const { rows, columns } = this.#shape;
    const width = this.#shape.chunkAt(this.#filled);
    if (!width || data.length !== rows * width)
      throw new FormatError("its answer has the wrong length", "length");
    for (let row = 0; row < rows; row++) {
      this.#answer.set(data.subarray(row * width, (row + 1) * width), row * columns + this.#filled);
    }
    this.#filled += width;
  }

  whole(): Uint8Array {
    if (this.#filled < this.#shape.columns)
      throw new FormatError("its answer ended early", "length");
    return this.#answer;
  }
}
