import { fromBinary, type DescMessage, type MessageShape } from "@bufbuild/protobuf";
import { FormatError } from "../errors.js";

export interface Signed {
  readonly body: Uint8Array;
  readonly signature: Uint8Array;
}

export function parse<Schema extends DescMessage>(
  schema: Schema,
  bytes: Uint8Array,
): MessageShape<Schema> {
  try {
    return fromBinary(schema, bytes, { readUnknownFields: false });
  } catch {
    throw new FormatError(`A ${schema.name} does not parse.`);
  }
}

export function checkFormat(what: string, format: number, highest = 1): void {
  if (format < 1 || format > highest) {
    throw new FormatError(
      `The ${what} has format ${format}, and this release reads up to ${highest}. Upgrade starpir.`,
      "format",
    );
  }
}

export const hex = (bytes: Uint8Array): string => Buffer.from(bytes).toString("hex");
