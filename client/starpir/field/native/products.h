/* Multiply and add: a few rows at a time into a few outputs, whose sums stay in registers. */
#include "kernel.h"

enum { GROUP = 4 }; /* outputs at a time */

typedef factor group_factors[GROUP];

struct target {
    uint8_t *out;
    ptrdiff_t stride;
    int outputs;
    bool overwrite;
};

static factor factors[256];

/* The LINE bytes from tail_masks + n keep the last n bytes of a line. */
#define ONES 255, 255, 255, 255, 255, 255, 255, 255
static const uint8_t tail_masks[2 * LINE] = {
    [LINE] = ONES, ONES, ONES, ONES, ONES, ONES, ONES, ONES,
};

TARGET INLINE void add_term(vec (*sums)[VECS], const uint8_t *line, const factor *by,
                            const uint8_t *mask, int outputs) {
    __builtin_prefetch(beyond(line, PREFETCH_BYTES), 0, PREFETCH_LOCALITY);
    operand x[VECS];
    UNROLLED for (size_t v = 0; v < VECS; v++) {
        vec bytes = load(line + v * sizeof(vec));
        if (mask) bytes &= load(mask + v * sizeof(vec));
        x[v] = prepare(bytes);
    }
    UNROLLED for (int o = 0; o < outputs; o++) {
        UNROLLED for (size_t v = 0; v < VECS; v++) {
            sums[o][v] = add_product(sums[o][v], x[v], &by[o]);
            SETTLE(sums[o][v]);
        }
    }
}

/* One line from column `at`. The number of outputs is constant wherever this is inlined. */
TARGET INLINE void add_line(const struct term *terms, group_factors *by, size_t count, size_t at,
                            const uint8_t *mask, struct target to) {
    vec sums[GROUP][VECS];
    UNROLLED for (int o = 0; o < to.outputs; o++) {
        const uint8_t *out = to.out + o * to.stride + at;
        UNROLLED for (size_t v = 0; v < VECS; v++)
            sums[o][v] = to.overwrite ? (vec){0} : load(out + v * sizeof(vec));
    }
    /* Unrolling for a count that varies is slower. */
    if (__builtin_constant_p(count)) {
        UNROLLED for (size_t t = 0; t < count; t++)
            add_term(sums, terms[t].row + at, by[t], mask, to.outputs);
    } else {
        for (size_t t = 0; t < count; t++)
            add_term(sums, terms[t].row + at, by[t], mask, to.outputs);
    }
    UNROLLED for (int o = 0; o < to.outputs; o++) {
        uint8_t *out = to.out + o * to.stride + at;
        UNROLLED for (size_t v = 0; v < VECS; v++) store(out + v * sizeof(vec), sums[o][v]);
    }
}

/* Rows shorter than a line go through copies, so that no byte beside them is touched. */
TARGET INLINE void add_short(const struct term *terms, group_factors *by, size_t count,
                             struct target to) {
    size_t length = terms[0].length;
    uint8_t rows[GROUP_ROWS][LINE], sums[GROUP * LINE] = {0};
    struct term padded[GROUP_ROWS];
    for (size_t t = 0; t < count; t++) {
        __builtin_prefetch(beyond(terms[t].row, PREFETCH_BYTES));
        padded[t].row = memcpy(memset(rows[t], 0, LINE), terms[t].row, length);
    }
    add_line(padded, by, count, 0, NULL, (struct target){sums, LINE, to.outputs, true});
    for (int o = 0; o < to.outputs; o++) {
        uint8_t *out = to.out + o * to.stride;
        if (to.overwrite) memset(out, 0, length);
        for (size_t c = 0; c < length; c++) out[c] ^= sums[o * LINE + c];
    }
}

/* From column `at`, a multiple of LINE that every term passes. */
TARGET INLINE void add_group(const struct batch *batch, const struct term *terms, size_t count,
                             size_t at, ptrdiff_t first, int outputs, bool overwrite) {
    const struct target to = {batch->out + first * batch->out_stride, batch->out_stride, outputs,
                              overwrite};
    group_factors by[GROUP_ROWS];
    for (size_t t = 0; t < count; t++)
        UNROLLED for (int o = 0; o < outputs; o++)
            by[t][o] = factors[terms[t].coefficient[(first + o) * batch->coefficient_stride]];

    /* The compiler can hold rows and factors in registers only if it knows their number, and
     * that no store changes them. */
    if (outputs <= 2 && count == HELD_ROWS) {
        const size_t length = terms[HELD_ROWS - 1].length;
        struct term held[HELD_ROWS];
        memcpy(held, terms, sizeof held);
        for (; at + LINE <= length; at += LINE) {
            if (outputs == 2) RELOAD(by);
            add_line(held, by, HELD_ROWS, at, NULL, to);
        }
        if (at == terms[0].length) return;
    }
    /* All rows advance together, and the shortest drop out as they end. */
    while (count) {
        size_t length = terms[count - 1].length;
        for (; at + LINE <= length; at += LINE) add_line(terms, by, count, at, NULL, to);
        size_t rest = terms[0].length == length ? 0 : count - 1;
        while (rest && terms[rest - 1].length == length) rest--;
        if (length < LINE) {
            add_short(terms + rest, by + rest, count - rest, to);
        } else if (at < length) {
            /* Step back to a whole line. What was added before must not be added again. */
            const uint8_t *mask = tail_masks + (to.overwrite ? LINE : length - at);
            add_line(terms + rest, by + rest, count - rest, length - LINE, mask, to);
        }
        count = rest;
    }
}

TARGET static void add_products(const struct batch *batch, const struct term *terms, size_t count,
                                size_t at) {
    const ptrdiff_t outputs = (ptrdiff_t)batch->outputs;
    for (ptrdiff_t first = 0; first < outputs; first += GROUP) {
        switch (outputs - first) {
        case 1: add_group(batch, terms, count, at, first, 1, batch->overwrite); break;
        case 2: add_group(batch, terms, count, at, first, 2, batch->overwrite); break;
        case 3: add_group(batch, terms, count, at, first, 3, batch->overwrite); break;
        default: add_group(batch, terms, count, at, first, GROUP, batch->overwrite);
        }
    }
}
