/* The pass over a share for a narrow window, one row at a time. The first lines of its sums stay
 * in registers throughout, so a row costs little more than its products. The lanes are those of
 * lanes.h, but need no batch. */
#include "kernel.h"

enum { WIDEST = NARROW + NARROW_SPILL };

typedef vec line_sums[VECS];

INLINE void prefetch_row(const uint8_t *row, size_t line) {
    __builtin_prefetch(beyond(row, NARROW_PREFETCH_BYTES + line * LINE), 0, PREFETCH_LOCALITY);
}

TARGET INLINE void add_row_line(line_sums *sums, const uint8_t *row, const uint8_t *mask,
                                size_t line, bool ragged, const factor *const *by, int outputs) {
    UNROLLED for (size_t v = 0; v < VECS; v++) {
        const size_t at = line * LINE + v * sizeof(vec);
        const operand x = prepare(ragged ? load_head(row, mask, at) : load(row + at));
        UNROLLED for (int o = 0; o < outputs; o++) {
            sums[o][v] = add_product(sums[o][v], x, by[o]);
            SETTLE(sums[o][v]);
        }
    }
}

/* The row fills `whole` of the lines. Masking the others costs less than a branch for each. */
TARGET INLINE void add_row(line_sums (*sums)[2], const uint8_t *row, size_t length,
                           const factor *const *by, size_t whole, size_t lines, int outputs) {
    const uint8_t *mask = whole < lines ? head_mask(length) : NULL;
    UNROLLED for (size_t line = 0; line < lines; line++) {
        if (line % NARROW_PREFETCH_STEP == 0) prefetch_row(row, line);
        add_row_line(sums[line], row, mask, line, line >= whole, by, outputs);
    }
}

/* What a row has beyond the registers. `sums` holds the outputs of each line in turn. */
TARGET INLINE void add_spill(line_sums *sums, const uint8_t *row, size_t length,
                             const factor *const *by, int outputs) {
    const factor held[2] = {*by[0], *by[outputs - 1]}, *const by_held[2] = {held, held + 1};
    for (; length > LINE; length -= LINE, row += LINE, sums += outputs) {
        prefetch_row(row, 0);
        add_row_line(sums, row, NULL, 0, false, by_held, outputs);
    }
    prefetch_row(row, 0);
    add_row_line(sums, row, head_mask(length), 0, true, by_held, outputs);
}

/* Whole lines are read, even past a row's end, but never past the end of the data. What lies
 * beyond the window goes into sums that are dropped. */
TARGET INLINE bool scan_rows(const struct share share, const struct coefficients query,
                             uint64_t column, size_t columns, const struct batch *batch,
                             size_t lines, int outputs) {
    const size_t lane_slots = lane_length(share.slots, NARROW_LANES);
    const bool spills = NARROW_SPILL > 0 && lines == NARROW_LINES && columns > NARROW;
    const size_t reach = (spills ? whole_lines(columns) : lines) * LINE;
    line_sums sums[NARROW_LINES][2] = {{{{0}}}}, spilled[NARROW_SPILL / LINE + 1];
    if (spills) memset(spilled, 0, (reach - NARROW) * (size_t)outputs);
    for (size_t step = 0; step < lane_slots; step++) {
        for (size_t slot = step; slot < share.slots; slot += lane_slots) {
            uint64_t begin, end;
            if (!find_slot(&share, slot, &begin, &end)) return false;
            const uint8_t *coefficient = query.data + (ptrdiff_t)slot * query.strides[1];
            if (NARROW_LANES > 1) {
                __builtin_prefetch(beyond(slot_entry(&share, slot), 2 * LINE));
                __builtin_prefetch(beyond(coefficient, LINE));
            }
            begin += column;
            for (size_t stripe = 0; stripe < share.stripes && begin < end; stripe++) {
                const uint8_t *row = share.data + begin;
                const size_t length = end - begin;
                const factor *by[2];
                UNROLLED for (int o = 0; o < outputs; o++)
                    by[o] = &factors[coefficient[o * query.strides[0]]];
                uint8_t last[WIDEST];
                if (__builtin_expect(begin + reach > share.size, false))
                    row = memcpy(memset(last, 0, reach), row, length);
                if (length >= (spills ? NARROW : columns)) {
                    add_row(sums, row, length, by, lines, lines, outputs);
                    if (spills && length > NARROW)
                        add_spill(spilled, row + NARROW, smaller(length, columns) - NARROW, by,
                                  outputs);
                } else if (lines > 4 && length >= (lines - 1) / 2 * LINE) {
                    add_row(sums, row, length, by, (lines - 1) / 2, lines, outputs);
                } else {
                    add_row(sums, row, length, by, 0, lines > 4 ? (lines - 1) / 2 : lines, outputs);
                }
                begin += share.stripe_width;
                coefficient += query.strides[2];
            }
            if (NARROW_LANES == 1) break;
        }
    }
    UNROLLED for (int o = 0; o < outputs; o++) {
        uint8_t bytes[WIDEST], *out = batch->out + o * batch->out_stride;
        UNROLLED for (size_t v = 0; v < lines * VECS; v++)
            store(bytes + v * sizeof(vec), sums[v / VECS][o][v % VECS]);
        for (size_t at = NARROW; at < reach; at += LINE)
            memcpy(bytes + at, spilled + (at - NARROW) / LINE * (size_t)outputs + o, LINE);
        for (size_t c = 0; c < columns; c++) out[c] ^= bytes[c];
    }
    return true;
}

/* Compiled for several numbers of lines, as only a constant keeps the sums in registers: each up
 * to four, and then every `step`. */
TARGET INLINE bool scan_lines(const struct share share, const struct coefficients query,
                              uint64_t column, size_t columns, const struct batch *batch,
                              size_t step, int outputs) {
#define TRY(lines) \
    if (lines < NARROW_LINES && (lines <= 4 || lines % step == 0) && columns <= lines * LINE) \
    return scan_rows(share, query, column, columns, batch, lines, outputs)
    TRY(1); TRY(2); TRY(3); TRY(4); TRY(5); TRY(6); TRY(7); TRY(8); TRY(9); TRY(10); TRY(11);
#undef TRY
    return scan_rows(share, query, column, columns, batch, NARROW_LINES, outputs);
}

/* For one or two outputs and at most NARROW + NARROW_SPILL / outputs columns. */
TARGET NOINLINE bool scan_narrow(const struct share *share, struct coefficients query,
                                 uint64_t column, size_t columns, const struct batch *batch) {
    /* Compiled apart, as setting up a loop over one stripe costs about as much as its row. */
    if (share->stripes == 1) {
        struct share one = *share;
        one.stripes = 1;
        return batch->outputs == 1 ? scan_lines(one, query, column, columns, batch, 1, 1)
                                   : scan_lines(one, query, column, columns, batch, 1, 2);
    }
    return batch->outputs == 1 ? scan_lines(*share, query, column, columns, batch, 4, 1)
                               : scan_lines(*share, query, column, columns, batch, 4, 2);
}
