/* Many outputs without multiplying: the method of the Four Russians.
 *
 * A sum of c*x over rows is the sum over bits i of 2^i * (the sum of the rows whose c has bit i).
 * The sums of all subsets of a few rows are tabulated once per tile of columns. Each output then
 * takes eight look-ups per set of rows, and doubles between bits by Horner's rule.
 */
#include "kernel.h"

enum {
    SET_ROWS = 4,
    SETS = BATCH_ROWS / SET_ROWS,
    TILE_LINES = 4, /* the tables of a tile must fit the first-level cache */
    TILE = TILE_LINES * LINE,
    FEWEST_ROWS = BATCH_ROWS / 2,
    PASS_OUTPUTS = 64,
    PICK_UNIT = 8, /* a pick counts in these, so that it fits a byte and x86 scales it for free */
};

_Static_assert((int)FEWEST_ROWS > (int)GROUP_ROWS, "a batch that overwrites must not come here");

typedef struct {
    _Alignas(LINE) uint8_t sums[TILE_LINES][1 << SET_ROWS][LINE];
} subset_table;

/* Which subset of one set of rows to add, for each bit of the coefficients. */
typedef union {
    uint8_t by_bit[8];
    uint64_t all;
} picks;

static picks spread_bits[256];

static picks spread(uint8_t c) {
    picks made;
    for (int bit = 0; bit < 8; bit++) made.by_bit[bit] = (c >> bit & 1) * (LINE / PICK_UNIT);
    return made;
}

typedef uint8_t vec_bytes __attribute__((vector_size(sizeof(vec))));
typedef int8_t vec_signed __attribute__((vector_size(sizeof(vec))));

#ifndef UNLESS_TOP_BIT
#define UNLESS_TOP_BIT(x, byte) ((vec)((vec_bytes)((vec_signed)(x) >= 0) & (byte)))
#endif

/* From x + BIAS to 2x + BIAS. Reducing the bytes whose top bit is clear, in place of the others,
 * takes AVX2 one instruction fewer. It adds 0x1D to all, and 2 * BIAS + 0x1D is BIAS. */
enum { BIAS = 0x0B };
TARGET INLINE vec twice(vec x) {
    return (vec)((vec_bytes)x + (vec_bytes)x) ^ UNLESS_TOP_BIT(x, 0x1D);
}

/* Into the second-level cache only: the first is taken up by the tables. */
INLINE void prefetch_tile(const uint8_t *row, size_t at) {
    UNROLLED for (size_t line = 0; line < TILE_LINES; line++)
        __builtin_prefetch(beyond(row, at + line * LINE), 0, 2);
}

/* Rows that end within the tile are padded with zeros, as is a set with fewer than SET_ROWS. */
TARGET INLINE void tabulate(const struct term *terms, size_t count, size_t at,
                            subset_table *table) {
    static const uint8_t zeros[TILE];
    uint8_t padded[SET_ROWS][TILE];
    const uint8_t *rows[SET_ROWS];
    UNROLLED for (size_t t = 0; t < SET_ROWS; t++) {
        if (t >= count) {
            rows[t] = zeros;
        } else if (at + TILE <= terms[t].length) {
            rows[t] = terms[t].row + at;
        } else {
            rows[t] = memcpy(memset(padded[t], 0, TILE), terms[t].row + at, terms[t].length - at);
        }
    }
    for (size_t line = 0; line < TILE_LINES; line++) {
        vec x[SET_ROWS][VECS], sum[VECS] = {{0}};
        UNROLLED for (size_t t = 0; t < SET_ROWS; t++)
            UNROLLED for (size_t v = 0; v < VECS; v++)
                x[t][v] = load(rows[t] + line * LINE + v * sizeof(vec));
        /* In Gray code order, each subset differs from the last by one row. */
        UNROLLED for (unsigned i = 0; i < 1 << SET_ROWS; i++) {
            UNROLLED for (size_t v = 0; v < VECS; v++) {
                if (i) sum[v] ^= x[__builtin_ctz(i)][v];
                store(table->sums[line][i ^ i >> 1] + v * sizeof(vec), sum[v]);
            }
        }
    }
}

TARGET INLINE void add_tile(const subset_table *tables, const picks *chosen, size_t sets,
                            uint8_t *out) {
    const vec bias = (vec)((vec_bytes){0} + (uint8_t)BIAS);
    vec sums[TILE_LINES * VECS];
    UNROLLED for (size_t v = 0; v < TILE_LINES * VECS; v++) sums[v] = bias;
    prefetch_tile(out, TILE);
    for (int bit = 7;; bit--) {
        for (size_t set = 0; set < sets; set++) {
            size_t pick = chosen[set].by_bit[bit];
            const uint8_t *sum = (const uint8_t *)&tables[set] + pick * PICK_UNIT;
            UNROLLED for (size_t v = 0; v < TILE_LINES * VECS; v++) {
                sums[v] ^= load(sum + v / VECS * sizeof tables->sums[0] + v % VECS * sizeof(vec));
                SETTLE(sums[v]);
            }
        }
        if (bit == 0) break;
        UNROLLED for (size_t v = 0; v < TILE_LINES * VECS; v++) sums[v] = twice(sums[v]);
    }
    UNROLLED for (size_t v = 0; v < TILE_LINES * VECS; v++)
        store(out + v * sizeof(vec), load(out + v * sizeof(vec)) ^ sums[v] ^ bias);
}

/* Adds whole tiles for as long as enough rows last, and returns the number of columns done. */
TARGET NOINLINE size_t add_subsets(const struct batch *batch) {
    const struct term *terms = batch->terms;
    const size_t columns = terms[FEWEST_ROWS - 1].length / TILE * TILE;
    const ptrdiff_t step = batch->coefficient_stride;
    subset_table tables[SETS];
    picks chosen[PASS_OUTPUTS][SETS];
    for (size_t first = 0; columns && first < batch->outputs; first += PASS_OUTPUTS) {
        size_t outputs = smaller(PASS_OUTPUTS, batch->outputs - first), count = batch->count;
        memset(chosen, 0, outputs * sizeof chosen[0]);
        for (size_t t = 0; t < count; t++) {
            for (size_t o = 0; o < outputs; o++) {
                uint8_t c = terms[t].coefficient[(ptrdiff_t)(first + o) * step];
                chosen[o][t / SET_ROWS].all |= spread_bits[c].all << t % SET_ROWS;
            }
        }
        for (size_t at = 0; at < columns; at += TILE) {
            while (terms[count - 1].length <= at) count--;
            size_t sets = (count + SET_ROWS - 1) / SET_ROWS;
            for (size_t set = 0; set < sets; set++)
                tabulate(terms + set * SET_ROWS, count - set * SET_ROWS, at, &tables[set]);
            for (size_t o = 0, t = 0; o < outputs; o++) {
                /* A few rows per output, as a burst of prefetches would stall on memory. */
                for (; t * outputs < (o + 1) * count; t++)
                    prefetch_tile(terms[t].row, at + 2 * TILE);
                uint8_t *out = batch->out + (ptrdiff_t)(first + o) * batch->out_stride + at;
                if (sets == SETS) add_tile(tables, chosen[o], SETS, out);
                else add_tile(tables, chosen[o], sets, out);
            }
        }
    }
    return columns;
}
