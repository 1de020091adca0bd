/* The pass over a share with a sum for each group of slots.
 *
 * The sums of all groups outgrow the second-level cache, and adding each row to its sums would
 * write as often as it reads. So a block of rows that fits the last-level cache is sorted by group,
 * table after table, and members.h adds up one group at a time.
 */
#include <stdlib.h>
#include <string.h>

#include "kernel.h"

#include "slots.h"

enum {
    BLOCK_BYTES = 6 << 20, /* from 4 to 12 MiB it makes little difference */
    BLOCK_ROWS = 16 << 10,
    MOST_LINES = MEMBER_COLUMNS / LINE,
};

struct sorter {
    size_t count;
    struct member by_length[BLOCK_ROWS];
    struct member by_group[BLOCK_ROWS + MEMBERS_AHEAD];
    uint32_t group_of[BLOCK_ROWS];
    /* Copies of the rows that end the data, with room to read a whole line from any byte. */
    uint8_t tail[MEMBER_COLUMNS + 2 * LINE];
    uint32_t places[]; /* one for each group of a table */
};

/* Turns the count of each key into the place of its first row. */
static void count_to_places(uint32_t *counts, size_t keys) {
    uint32_t place = 0;
    for (size_t key = 0; key < keys; key++) {
        uint32_t count = counts[key];
        counts[key] = place;
        place += count;
    }
}

static size_t length_key(struct member member) { return MOST_LINES - whole_lines(member.length); }

/* Fills `by_length` from slot `*next` on, longest first, with `columns` bytes from `skip`. */
static bool take_block(struct sorter *sorter, const struct share *share, size_t *next,
                       uint64_t skip, size_t columns, bool *more) {
    const size_t tail_start = share->size - smaller(share->size, MEMBER_COLUMNS + LINE);
    const size_t first = *next, stop = first + smaller(share->slots - first, UINT32_MAX);
    struct member *found = sorter->by_group;
    uint32_t places[MOST_LINES] = {0};
    size_t count = 0, bytes = 0, slot = first;
    for (; slot < stop && count < BLOCK_ROWS && bytes < BLOCK_BYTES; slot++) {
        uint64_t begin, end;
        if (!find_slot(share, slot, &begin, &end)) return false;
        if (end - begin <= skip) continue;
        begin += skip;
        *more |= end - begin > columns;
        const size_t length = smaller(end - begin, columns);
        const uint8_t *row = share->data + begin;
        if (begin + length + LINE > share->size)
            row = memcpy(sorter->tail + (begin - tail_start), row, length);
        found[count] = (struct member){row, (uint32_t)(slot - first), (uint16_t)length, {0}};
        places[length_key(found[count++])]++;
        bytes += length;
    }
    count_to_places(places, MOST_LINES);
    for (size_t i = 0; i < count; i++) sorter->by_length[places[length_key(found[i])]++] = found[i];
    sorter->count = count;
    *next = slot;
    return true;
}

/* Leaves in `places` where each group of `by_group` begins. */
static bool count_groups(struct sorter *sorter, const uint8_t *table, size_t groups) {
    memset(sorter->places, 0, groups * sizeof *sorter->places);
    for (size_t i = 0, count = sorter->count; i < count; i++) {
        uint32_t group;
        memcpy(&group, table + sorter->by_length[i].slot * sizeof group, sizeof group);
        if (group >= groups) return false;
        sorter->places[sorter->group_of[i] = group]++;
    }
    count_to_places(sorter->places, groups);
    return true;
}

/* Fills `by_group`, each group still longest first, and moves `places` to the groups' ends. */
static void sort_by_group(struct sorter *sorter, struct coefficients query, size_t outputs) {
    const size_t count = sorter->count;
    const ptrdiff_t second = outputs == 2 ? query.strides[0] : 0;
    for (size_t i = 0; i < count; i++) {
        const struct member *from = &sorter->by_length[i];
        const uint8_t *coefficient = query.data + (ptrdiff_t)from->slot * query.strides[1];
        sorter->by_group[sorter->places[sorter->group_of[i]]++] = (struct member){
            from->row, from->slot, from->length, {coefficient[0], coefficient[second]}};
    }
    for (size_t i = 0; i < MEMBERS_AHEAD; i++) sorter->by_group[count + i] = sorter->by_length[0];
}

/* `query` and `grouping` start at the block's first slot, and `query` at its stripe. */
static bool add_block(const struct isa *isa, struct sorter *sorter, struct coefficients query,
                      struct grouping grouping, struct grid out) {
    const size_t groups = grouping.groups, outputs = out.rows / grouping.tables / groups;
    for (size_t table = 0; table < grouping.tables; table++) {
        for (size_t first = 0; first < outputs; first += 2) {
            struct grid sums = {NULL, out.stride, smaller(2, outputs - first), out.columns};
            struct coefficients by = query;
            by.data += (ptrdiff_t)(table * outputs + first) * query.strides[0];
            if (!count_groups(sorter, grouping.data + (ptrdiff_t)table * grouping.stride, groups))
                return false;
            sort_by_group(sorter, by, sums.rows);
            for (size_t group = 0, start = 0; group < groups; start = sorter->places[group++]) {
                const size_t count = sorter->places[group] - start;
                const size_t row = (table * groups + group) * outputs + first;
                sums.data = out.data + (ptrdiff_t)row * out.stride;
                if (count) isa->add_members(sorter->by_group + start, count, &sums);
            }
        }
    }
    return true;
}

static bool scan_stripe(const struct isa *isa, struct sorter *sorter, const struct share *share,
                        struct coefficients query, struct grouping grouping, uint64_t skip,
                        struct grid out) {
    bool more = true;
    for (size_t start = 0; more && start < out.columns; start += MEMBER_COLUMNS) {
        const struct grid part = {out.data + start, out.stride, out.rows,
                                  smaller(MEMBER_COLUMNS, out.columns - start)};
        more = false;
        for (size_t slot = 0; slot < share->slots;) {
            struct coefficients by = query;
            struct grouping among = grouping;
            by.data += (ptrdiff_t)slot * query.strides[1];
            among.data += slot * sizeof(uint32_t);
            if (!take_block(sorter, share, &slot, skip + start, part.columns, &more)) return false;
            if (sorter->count && !add_block(isa, sorter, by, among, part)) return false;
        }
    }
    return true;
}

enum outcome starpir_scan_groups(const struct isa *isa, const struct share *share,
                                 struct coefficients query, struct grouping grouping,
                                 uint64_t first_column, struct grid out) {
    struct sorter *sorter = malloc(sizeof *sorter + grouping.groups * sizeof *sorter->places);
    if (!sorter) return NO_MEMORY;
    memset(sorter->tail, 0, sizeof sorter->tail);
    bool intact = true;
    for (size_t stripe = 0; intact && stripe < share->stripes; stripe++) {
        struct coefficients by = query;
        by.data += (ptrdiff_t)stripe * query.strides[2];
        intact = scan_stripe(isa, sorter, share, by, grouping,
                             stripe * share->stripe_width + first_column, out);
    }
    free(sorter);
    return intact ? SCANNED : DAMAGED;
}
