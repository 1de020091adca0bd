/* The pass over a ragged share.
 *
 * The slots are cut into lanes, and a batch takes the next row of each. Every lane is thus one
 * sequential stream, however narrow the rows, and prefetching runs on across their ends.
 */
#include "kernel.h"

TARGET static void combine(const struct batch *batch) {
    size_t count = batch->count, at = 0;
    if (count >= FEWEST_ROWS) at = add_subsets(batch);
    while (count && batch->terms[count - 1].length <= at) count--;
    for (size_t t = 0; t < count; t += GROUP_ROWS)
        add_products(batch, batch->terms + t, smaller(GROUP_ROWS, count - t), at);
}

INLINE void insert(struct term *terms, size_t count, struct term term) {
    struct term *place = terms + count;
    for (; place > terms && place[-1].length < term.length; place--) place[0] = place[-1];
    *place = term;
}

/* `few` is the number of outputs where that is a constant, and otherwise 0. */
TARGET INLINE bool scan_lanes(const struct share share, const struct coefficients query,
                              uint64_t column, size_t columns, struct batch *batch, bool *more,
                              int few) {
    /* One core needs several streams to saturate memory, but more than the cache has ways evict
     * each other when rows are a power of two wide. */
    const size_t lanes = few ? HELD_ROWS : GROUP_ROWS;
    const size_t full = !few && batch->outputs >= MANY_OUTPUTS ? BATCH_ROWS : lanes;
    const size_t lane_slots = lane_length(share.slots, lanes);
    size_t count = 0;
    for (size_t step = 0; step < lane_slots; step++) {
        bool any = true;
        for (size_t stripe = 0; any && stripe < share.stripes; stripe++) {
            const uint64_t skip = stripe * share.stripe_width + column;
            const uint8_t *by = query.data + (ptrdiff_t)stripe * query.strides[2];
            any = false;
            for (size_t slot = step; slot < share.slots; slot += lane_slots) {
                const uint8_t *coefficient = by + (ptrdiff_t)slot * query.strides[1];
                uint64_t begin, end;
                if (!find_slot(&share, slot, &begin, &end)) return false;
                if (step % 8 == 0) {
                    __builtin_prefetch(beyond(slot_entry(&share, slot), 2 * LINE));
                    __builtin_prefetch(beyond(coefficient, LINE));
                }
                begin += skip;
                if (begin >= end) continue;
                any = true;
                if (end - begin > columns) {
                    end = begin + columns;
                    *more = true;
                }
                insert(batch->terms, count++,
                       (struct term){share.data + begin, coefficient, (size_t)(end - begin)});
                if (count < full) continue;
                batch->count = count;
                if (few) add_group(batch, batch->terms, full, 0, 0, few, false);
                else combine(batch);
                count = 0;
            }
        }
    }
    batch->count = count;
    combine(batch);
    return true;
}

TARGET NOINLINE bool scan_wide(const struct share *share, struct coefficients query,
                               uint64_t column, size_t columns, struct batch *batch, bool *more) {
    switch (batch->outputs) {
    case 1: return scan_lanes(*share, query, column, columns, batch, more, 1);
    case 2: return scan_lanes(*share, query, column, columns, batch, more, 2);
    default: return scan_lanes(*share, query, column, columns, batch, more, 0);
    }
}

TARGET static bool scan_block(const struct share *share, struct coefficients query, uint64_t column,
                              size_t columns, struct batch *batch, bool *more) {
    if (batch->outputs <= 2 && columns <= NARROW + NARROW_SPILL / batch->outputs) {
        *more = true;
        return scan_narrow(share, query, column, columns, batch);
    }
    return scan_wide(share, query, column, columns, batch, more);
}
