/* The pass over a share for a window of a few lines. Its sums stay in registers throughout, so a
 * row costs little more than its products. The lanes are those of lanes.h, but need no batch. */
#include "kernel.h"

enum {
    NARROW_LINES = 4,
    NARROW = NARROW_LINES * LINE,
    NARROW_LANES = 3,
    NARROW_PREFETCH_BYTES = 1280,
};

typedef vec narrow_sums[NARROW_LINES * VECS];

/* The bytes from head_masks + NARROW - n keep the first n bytes of a row. */
static uint8_t head_masks[2 * NARROW];

TARGET INLINE void add_row(narrow_sums *sums, const uint8_t *row, const uint8_t *mask,
                           const factor *const *by, size_t lines, int outputs) {
    UNROLLED for (size_t v = 0; v < lines * VECS; v++) {
        const size_t at = v * sizeof(vec);
        if (v % VECS == 0) __builtin_prefetch(beyond(row, NARROW_PREFETCH_BYTES + at));
        vec bytes = load(row + at);
        if (mask) bytes &= load(mask + at);
        const operand x = prepare(bytes);
        UNROLLED for (int o = 0; o < outputs; o++) {
            sums[o][v] = add_product(sums[o][v], x, by[o]);
            SETTLE(sums[o][v]);
        }
    }
}

/* Whole lines are read, even past a row's end, but never past the end of the data. What lies
 * beyond the window goes into sums that are dropped. */
TARGET INLINE bool scan_rows(const struct share share, const struct coefficients query,
                             uint64_t column, size_t columns, const struct batch *batch,
                             size_t lines, int outputs) {
    const size_t lane_slots = lane_length(share.slots, NARROW_LANES);
    narrow_sums sums[2] = {{{0}}};
    for (size_t step = 0; step < lane_slots; step++) {
        for (size_t slot = step; slot < share.slots; slot += lane_slots) {
            uint64_t begin, end;
            if (!find_slot(&share, slot, &begin, &end)) return false;
            const uint8_t *coefficient = query.data + (ptrdiff_t)slot * query.strides[1];
            __builtin_prefetch(beyond(slot_entry(&share, slot), 2 * LINE));
            __builtin_prefetch(beyond(coefficient, LINE));
            begin += column;
            for (size_t stripe = 0; stripe < share.stripes && begin < end; stripe++) {
                const uint8_t *row = share.data + begin;
                const factor *by[2];
                UNROLLED for (int o = 0; o < outputs; o++)
                    by[o] = &factors[coefficient[o * query.strides[0]]];
                uint8_t last[NARROW];
                if (__builtin_expect(begin + lines * LINE > share.size, false))
                    row = memcpy(memset(last, 0, NARROW), row, end - begin);
                if (end - begin >= columns) add_row(sums, row, NULL, by, lines, outputs);
                else add_row(sums, row, head_masks + NARROW - (end - begin), by, lines, outputs);
                begin += share.stripe_width;
                coefficient += query.strides[2];
            }
        }
    }
    UNROLLED for (int o = 0; o < outputs; o++) {
        uint8_t bytes[NARROW], *out = batch->out + o * batch->out_stride;
        UNROLLED for (size_t v = 0; v < lines * VECS; v++)
            store(bytes + v * sizeof(vec), sums[o][v]);
        for (size_t c = 0; c < columns; c++) out[c] ^= bytes[c];
    }
    return true;
}

TARGET INLINE bool scan_lines(const struct share share, const struct coefficients query,
                              uint64_t column, size_t columns, const struct batch *batch,
                              int outputs) {
    switch (whole_lines(columns)) {
    case 1: return scan_rows(share, query, column, columns, batch, 1, outputs);
    case 2: return scan_rows(share, query, column, columns, batch, 2, outputs);
    case 3: return scan_rows(share, query, column, columns, batch, 3, outputs);
    default: return scan_rows(share, query, column, columns, batch, NARROW_LINES, outputs);
    }
}

/* For one or two outputs and at most NARROW columns. */
TARGET NOINLINE bool scan_narrow(const struct share *share, struct coefficients query,
                                 uint64_t column, size_t columns, const struct batch *batch) {
    /* Compiled apart, as setting up a loop over one stripe costs about as much as its row. */
    if (share->stripes == 1) {
        struct share one = *share;
        one.stripes = 1;
        return batch->outputs == 1 ? scan_lines(one, query, column, columns, batch, 1)
                                   : scan_lines(one, query, column, columns, batch, 2);
    }
    return batch->outputs == 1 ? scan_lines(*share, query, column, columns, batch, 1)
                               : scan_lines(*share, query, column, columns, batch, 2);
}
