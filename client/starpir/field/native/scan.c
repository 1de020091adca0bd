/* The pass over a ragged share.
 *
 * The slots are cut into BATCH_ROWS lanes, and a batch takes the next row of each. Every lane is
 * thus one sequential stream, however narrow the rows, and prefetching runs on across their ends.
 */
#include "kernel.h"

struct lane {
    size_t slot, end_slot;
    size_t stripe;
};

enum step { ROW, EXHAUSTED, DAMAGED };

/* Each offset is checked as it is used, since the file behind it may change meanwhile. */
INLINE enum step next_row(struct lane *lane, const struct share *share,
                          const struct coefficients *query, uint64_t column, struct term *term) {
    for (; lane->slot < lane->end_slot; lane->slot++, lane->stripe = 0) {
        size_t slot = lane->slot, stripe = lane->stripe;
        const volatile struct __attribute__((packed, may_alias)) {
            uint64_t begin, end;
        } *bounds = (const void *)(share->offsets + slot * sizeof(uint64_t));
        uint64_t begin = bounds->begin, end = bounds->end;
        if (begin > end || end > share->size) return DAMAGED;
        begin += stripe * share->stripe_width + column;
        if (begin >= end) continue;
        term->row = share->data + begin;
        term->length = (size_t)(end - begin);
        term->coefficient = query->data + (ptrdiff_t)slot * query->strides[1] +
                            (ptrdiff_t)stripe * query->strides[2];
        if (++lane->stripe == share->stripes) {
            lane->slot++;
            lane->stripe = 0;
        }
        return ROW;
    }
    return EXHAUSTED;
}

INLINE void insert(struct term *terms, size_t count, struct term term) {
    for (; count && terms[count - 1].length < term.length; count--) terms[count] = terms[count - 1];
    terms[count] = term;
}

/* Adds `columns` columns of every row, and raises `longest` to the longest rest of a slot. */
static bool scan_block(const struct isa *isa, struct share share, struct coefficients query,
                       uint64_t column, size_t columns, struct batch *batch, size_t *longest) {
    struct lane lanes[BATCH_ROWS];
    size_t live = BATCH_ROWS, count = 0, most = 0;
    /* An odd length keeps the lanes of equal rows out of each other's cache sets. */
    size_t length = (share.slots + BATCH_ROWS - 1) / BATCH_ROWS | 1;
    for (size_t i = 0; i < BATCH_ROWS; i++)
        lanes[i] = (struct lane){i * length, smaller((i + 1) * length, share.slots), 0};

    while (live) {
        for (size_t i = 0; i < live; i++) {
            struct term term;
            enum step step = next_row(&lanes[i], &share, &query, column, &term);
            if (step == DAMAGED) return false;
            if (step == EXHAUSTED) {
                lanes[i] = lanes[--live];
                continue;
            }
            if (term.length > most) most = term.length;
            term.length = smaller(term.length, columns);
            insert(batch->terms, count++, term);
            if (count == BATCH_ROWS) {
                batch->count = count;
                isa->combine(batch);
                count = 0;
            }
        }
    }
    batch->count = count;
    isa->combine(batch);
    *longest = most;
    return true;
}

bool starpir_scan(const struct isa *isa, const struct share *share, struct coefficients query,
                  uint64_t first_column, struct grid out) {
    struct batch batch = {
        .coefficient_stride = query.strides[0], .out_stride = out.stride, .outputs = out.rows};
    size_t block = cached_columns(out.rows);
    for (size_t start = 0; start < out.columns; start += block) {
        size_t columns = smaller(block, out.columns - start), longest;
        batch.out = out.data + start;
        if (!scan_block(isa, *share, query, first_column + start, columns, &batch, &longest))
            return false;
        if (longest <= columns) break;
    }
    return true;
}
