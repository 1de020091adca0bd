import { FormatError } from "../errors.js";
import { utf8 } from "../text.js";
import { digest } from "./tags.js";

/** Maps column names to text. Absent cells are left out. */
export type Row = Record<string, string>;

const SEPARATOR = 0xff;
const ABSENT = 0xfe;

export function bucketOf(salt: Uint8Array, normalised: string, buckets: number): number {
  const hash = digest("bucket", salt, Buffer.from(normalised)).readUInt32BE();
  return Number((BigInt(hash) * BigInt(buckets)) >> 32n);
}

/** A bucket's rows, or its sealed rows. */
export function entriesOf(content: Uint8Array): Uint8Array[] {
  const view = new DataView(content.buffer, content.byteOffset, content.length);
  const entries = [];
  for (let at = 0; at < content.length;) {
    const start = at + 4;
    at = start > content.length ? start : start + view.getUint32(at);
    if (at > content.length)
      throw new FormatError("An entry runs past the end of its bucket.", "length");
    entries.push(content.subarray(start, at));
  }
  return entries;
}

export function unpackRow(row: Uint8Array, columns: readonly string[]): Row {
  const cells: [string, string][] = [];
  for (let at = 0, column = 0; at <= row.length; column++) {
    if (column === columns.length)
      throw new FormatError("A row has more cells than the table has columns.");
    const end = row.indexOf(SEPARATOR, at);
    const cell = row.subarray(at, end < 0 ? row.length : end);
    if (cell.length !== 1 || cell[0] !== ABSENT) cells.push([columns[column], utf8(cell, "A row")]);
    at += cell.length + 1;
  }
  // Unlike assignment, this keeps a column named __proto__ as data.
  return Object.fromEntries(cells);
}
