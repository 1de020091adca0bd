/** Sends one node its query and takes in its answer, within a size known in advance. */

import type { MessageInitShape } from "@bufbuild/protobuf";
import { FormatError } from "../errors.js";
import type { Shape } from "../formats/shape.js";
import type { AnswerRequestSchema } from "../gen/starpir/v1/storage_pb.js";
import { CHUNK_BYTES } from "../limits.js";

type Message = MessageInitShape<typeof AnswerRequestSchema>;

export function messagesOf(header: Message, query: Uint8Array): Message[] {
  const messages = [{ ...header, query: query.subarray(0, CHUNK_BYTES) }];
  for (let start = CHUNK_BYTES; start < query.length; start += CHUNK_BYTES) {
    messages.push({ query: query.subarray(start, start + CHUNK_BYTES) });
  }
  return messages;
}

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
