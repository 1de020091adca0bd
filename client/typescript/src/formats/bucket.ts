import { FormatError } from "../errors.js";
import { utf8 } from "../text.js";
import { digest } from "./tags.js";

/** Maps column names to text. Absent cells are left out. */
export type Row = Record<string, string>;

const SEPARATOR = 0xff;
const ABSENT = 0xfe;
const SECOND_COPY = 0xfd;

export function bucketOf(salt: Uint8Array, label: string, buckets: number): number {
  const hash = digest("bucket", salt, Buffer.from(label)).readUInt32BE();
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

/** Which of its row's labels an entry is filed under, from 0, and the row. */
export function splitCopy(entry: Uint8Array): [number, Uint8Array] {
  return entry[0] === SECOND_COPY ? [1, entry.subarray(1)] : [0, entry];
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
