/** GF(2^8) modulo 0x11D. Addition is XOR. */

/** A matrix, or a block of columns, as its rows. */
export type Rows = readonly Uint8Array[];

const EXP = new Uint8Array(255);
const LOG = new Uint8Array(256);
for (let i = 0, x = 1; i < 255; i++, x = (x << 1) ^ (x & 0x80 ? 0x11d : 0)) {
  EXP[i] = x;
  LOG[x] = i;
}
const PRODUCTS = new Uint8Array(256 * 256).map((_, at) =>
  at >> 8 && at & 255 ? EXP[(LOG[at >> 8] + LOG[at & 255]) % 255] : 0,
);

export const multiply = (a: number, b: number): number => PRODUCTS[(a << 8) | b];

/** For `a` other than zero, as every node's point is. */
export const power = (a: number, exponent: number): number => EXP[(LOG[a] * exponent) % 255];
export const inverse = (a: number): number => power(a, 254);

/** a^first, a^(first+1), … */
export function powers(a: number, count: number, first = 0): Uint8Array {
  return new Uint8Array(count).map((_, i) => power(a, first + i));
}

export function addScaled(out: Uint8Array, factor: number, row: Uint8Array): void {
  const table = factor << 8;
  const words = (out.byteOffset | row.byteOffset) & 3 || out.length < 256 ? 0 : out.length >> 2;
  if (words) {
    const target = new Int32Array(out.buffer, out.byteOffset, words);
    addScaledWords(
      target,
      PRODUCTS.subarray(table),
      new Int32Array(row.buffer, row.byteOffset, words),
    );
  }
  for (let i = 4 * words; i < out.length; i++) out[i] ^= PRODUCTS[table | row[i]];
}

/** Four bytes to a load and a store, which decoding spends most of its time on. */
function addScaledWords(out: Int32Array, table: Uint8Array, row: Int32Array): void {
  for (let i = 0; i < out.length; i++) {
    const x = row[i];
    out[i] ^=
      table[x & 255] |
      (table[(x >> 8) & 255] << 8) |
      (table[(x >> 16) & 255] << 16) |
      (table[x >>> 24] << 24);
  }
}

/** Adds the rows, each times its factor, to `out`. */
export function combine(factors: Uint8Array, rows: Rows, out: Uint8Array): Uint8Array {
  factors.forEach((factor, i) => {
    addScaled(out, factor, rows[i]);
  });
  return out;
}

export function apply(matrix: Rows, rows: Rows): Uint8Array[] {
  return matrix.map((factors) => combine(factors, rows, new Uint8Array(rows[0].length)));
}

/** Reads every byte, whatever it finds. */
export function nonzero(bytes: Uint8Array): boolean {
  let seen = 0;
  for (let i = 0; i < bytes.length; i++) seen |= bytes[i];
  return seen !== 0;
}

export const column = (rows: Rows, at: number): number[] => rows.map((row) => row[at]);
