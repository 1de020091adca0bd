/** Sends one node its query and takes in its answer, within a size known in advance. */

import type { MessageInitShape } from "@bufbuild/protobuf";
import { FormatError } from "../errors.js";
import type { Chunk, Shape } from "../formats/shape.js";
import type { AnswerRequestSchema } from "../gen/starpir/v1/storage_pb.js";
import { CHUNK_BYTES, SMALL_ANSWER_BYTES } from "../limits.js";

type Message = MessageInitShape<typeof AnswerRequestSchema>;

export function messagesOf(header: Message, query: Uint8Array): Message[] {
  const messages = [{ ...header, query: query.subarray(0, CHUNK_BYTES) }];
  for (let start = CHUNK_BYTES; start < query.length; start += CHUNK_BYTES) {
    messages.push({ query: query.subarray(start, start + CHUNK_BYTES) });
  }
  return messages;
}

/** A node serves a call more cheaply if it is told that there is one small message each way. */
export function headersOf(shape: Shape, query: Uint8Array): Record<string, string> {
  const single = query.length <= CHUNK_BYTES && shape.answerBytes <= SMALL_ANSWER_BYTES;
  return single ? { "starpir-single": "1" } : {};
}

/** One node's answer, built from messages that must each have exactly the right size. */
export class Assembly {
  readonly #columns: number;
  readonly #chunks: Iterator<Chunk, undefined>;
  readonly #answer: Uint8Array;

  /** A `shared` answer reaches another thread without being copied. */
  constructor(shape: Shape, shared = false) {
    this.#columns = shape.columns;
    this.#chunks = shape.chunks();
    this.#answer = new Uint8Array(
      shared ? new SharedArrayBuffer(shape.answerBytes) : new ArrayBuffer(shape.answerBytes),
    );
  }

  add(data: Uint8Array): void {
    const chunk = this.#chunks.next().value;
    if (!chunk || data.length !== chunk.height * chunk.width)
      throw new FormatError("its answer has the wrong length", "length");
    const { top, height, left, width } = chunk;
    for (let row = 0; row < height; row++) {
      const start = (top + row) * this.#columns + left;
      this.#answer.set(data.subarray(row * width, (row + 1) * width), start);
    }
  }

  whole(): Uint8Array {
    if (!this.#chunks.next().done) throw new FormatError("its answer ended early", "length");
    return this.#answer;
  }
}
