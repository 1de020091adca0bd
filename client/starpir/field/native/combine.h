/* The multiply-and-add loop, compiled once per instruction set. The including file defines:
 *
 *   TARGET          the attribute that enables the instruction set
 *   vec             a vector of at most LINE bytes, on which ^ and & work
 *   operand         a vector made ready for multiplying, by prepare(vec), once for all outputs
 *   factor          a coefficient made ready for multiplying, by make_factor(uint8_t, factor *)
 *   add_product(vec sum, operand, const factor *)
 */
#include <string.h>

#include "kernel.h"

#define UNROLLED _Pragma("GCC unroll 8")

enum {
    VECS = LINE / sizeof(vec),
    GROUP = 4, /* outputs whose sums stay in registers */
    PREFETCH_BYTES = 384,
};

typedef factor group_factors[GROUP];

static factor factors[256];

static void build_tables(void) {
    for (int c = 0; c < 256; c++) make_factor((uint8_t)c, &factors[c]);
}

TARGET INLINE vec load(const uint8_t *from) {
    vec value;
    memcpy(&value, from, sizeof value);
    return value;
}

TARGET INLINE void store(uint8_t *to, vec value) { memcpy(to, &value, sizeof value); }

/* By way of an integer, as the address may lie outside the buffer. A prefetch never faults. */
INLINE const void *beyond(const uint8_t *at, size_t bytes) {
    return (const void *)((uintptr_t)at + bytes);
}

/* The LINE bytes from tail_masks + n keep the last n bytes of a line. */
#define ONES 255, 255, 255, 255, 255, 255, 255, 255
static const uint8_t tail_masks[2 * LINE] = {
    [LINE] = ONES, ONES, ONES, ONES, ONES, ONES, ONES, ONES,
};

/* The line at column `at`. `outputs` is a constant wherever this is inlined. */
TARGET INLINE void add_line(const struct term *terms, group_factors *by, size_t count, size_t at,
                            bool masked, const uint8_t *mask, uint8_t *out, ptrdiff_t stride,
                            int outputs, bool overwrite) {
    vec sums[GROUP][VECS];
    UNROLLED for (int o = 0; o < outputs; o++)
        UNROLLED for (size_t v = 0; v < VECS; v++)
            sums[o][v] = overwrite ? (vec){0} : load(out + o * stride + at + v * sizeof(vec));
    for (size_t t = 0; t < count; t++) {
        const uint8_t *line = terms[t].row + at;
        __builtin_prefetch(beyond(line, PREFETCH_BYTES));
        operand x[VECS];
        UNROLLED for (size_t v = 0; v < VECS; v++) {
            vec bytes = load(line + v * sizeof(vec));
            if (masked) bytes &= load(mask + v * sizeof(vec));
            x[v] = prepare(bytes);
        }
        UNROLLED for (int o = 0; o < outputs; o++)
            UNROLLED for (size_t v = 0; v < VECS; v++)
                sums[o][v] = add_product(sums[o][v], x[v], &by[t][o]);
    }
    UNROLLED for (int o = 0; o < outputs; o++)
        UNROLLED for (size_t v = 0; v < VECS; v++)
            store(out + o * stride + at + v * sizeof(vec), sums[o][v]);
}

/* Rows shorter than a line go through copies, so that no byte beside them is touched. */
TARGET INLINE void add_short(const struct term *terms, group_factors *by, size_t count,
                             uint8_t *out, ptrdiff_t stride, int outputs, bool overwrite) {
    size_t length = terms[0].length;
    uint8_t rows[BATCH_ROWS][LINE], sums[GROUP * LINE] = {0};
    struct term padded[BATCH_ROWS];
    for (size_t t = 0; t < count; t++) {
        __builtin_prefetch(beyond(terms[t].row, PREFETCH_BYTES));
        memset(rows[t], 0, LINE);
        padded[t].row = memcpy(rows[t], terms[t].row, length);
    }
    add_line(padded, by, count, 0, false, NULL, sums, LINE, outputs, true);
    for (int o = 0; o < outputs; o++) {
        uint8_t *to = out + o * stride;
        if (overwrite) memset(to, 0, length);
        for (size_t c = 0; c < length; c++) to[c] ^= sums[o * LINE + c];
    }
}

TARGET INLINE void combine_group(const struct batch *batch, size_t first, int outputs) {
    const struct term *terms = batch->terms;
    const ptrdiff_t stride = batch->out_stride, step = batch->coefficient_stride;
    const bool overwrite = batch->overwrite;
    uint8_t *out = batch->out + (ptrdiff_t)first * stride;
    size_t count = batch->count, at = 0;

    group_factors by[BATCH_ROWS];
    for (size_t t = 0; t < count; t++)
        UNROLLED for (int o = 0; o < outputs; o++)
            by[t][o] = factors[terms[t].coefficient[((ptrdiff_t)first + o) * step]];

    /* All rows advance together, and the shortest drop out as they end. */
    while (count) {
        size_t length = terms[count - 1].length;
        for (; at + LINE <= length; at += LINE)
            add_line(terms, by, count, at, false, NULL, out, stride, outputs, overwrite);
        size_t rest = terms[0].length == length ? 0 : count - 1;
        while (rest && terms[rest - 1].length == length) rest--;
        if (length < LINE) {
            add_short(terms + rest, by + rest, count - rest, out, stride, outputs, overwrite);
        } else if (at < length) {
            /* Step back to a whole line. What was added before must not be added again. */
            const uint8_t *mask = tail_masks + (overwrite ? LINE : length - at);
            add_line(terms + rest, by + rest, count - rest, length - LINE, true, mask, out, stride,
                     outputs, overwrite);
        }
        count = rest;
    }
}

TARGET static void combine(const struct batch *batch) {
    for (size_t first = 0; first < batch->outputs; first += GROUP) {
        switch (batch->outputs - first) {
        case 1: combine_group(batch, first, 1); break;
        case 2: combine_group(batch, first, 2); break;
        case 3: combine_group(batch, first, 3); break;
        default: combine_group(batch, first, GROUP);
        }
    }
}
