/* The sums of one group, whose rows lie scattered over a block that groups.c has sorted.
 *
 * A few rows of like length advance together, into sums in the first-level cache. No hardware can
 * guess where the next rows lie, so they are prefetched meanwhile.
 */
#include "kernel.h"

enum { ABREAST = 4 };

typedef vec member_sums[MEMBER_COLUMNS / LINE][2][VECS];

/* Where `ragged`, a row may have ended. A line from its last byte is then read, and masked. */
TARGET INLINE void add_member_line(const struct member *members, const struct member *ahead,
                                   factor (*by)[2], size_t count, size_t line, vec (*to)[VECS],
                                   int outputs, bool ragged) {
    const size_t at = line * LINE;
    vec sums[2][VECS];
    UNROLLED for (int o = 0; o < outputs; o++)
        UNROLLED for (size_t v = 0; v < VECS; v++) sums[o][v] = to[o][v];
    UNROLLED for (size_t t = 0; t < count; t++) {
        const size_t from = ragged ? smaller(at, members[t].length - 1) : at;
        const size_t kept = smaller(members[t].length - smaller(at, members[t].length), LINE);
        __builtin_prefetch(beyond(ahead[t].row, at), 0, 2);
        UNROLLED for (size_t v = 0; v < VECS; v++) {
            const uint8_t *row = members[t].row + from;
            const operand x = prepare(ragged ? load_head(row, head_mask(kept), v * sizeof(vec))
                                             : load(row + v * sizeof(vec)));
            UNROLLED for (int o = 0; o < outputs; o++) {
                sums[o][v] = add_product(sums[o][v], x, &by[t][o]);
                SETTLE(sums[o][v]);
            }
        }
    }
    UNROLLED for (int o = 0; o < outputs; o++)
        UNROLLED for (size_t v = 0; v < VECS; v++) to[o][v] = sums[o][v];
}

TARGET INLINE void add_abreast(const struct member *members, size_t count, member_sums sums,
                               int outputs) {
    struct member held[ABREAST], ahead[ABREAST];
    factor by[ABREAST][2];
    UNROLLED for (size_t t = 0; t < count; t++) {
        held[t] = members[t];
        ahead[t] = members[t + MEMBERS_AHEAD];
        UNROLLED for (int o = 0; o < outputs; o++) by[t][o] = factors[members[t].coefficients[o]];
    }
    const size_t shared = whole_lines(held[count - 1].length) - 1;
    const size_t lines = whole_lines(held[0].length);
    size_t line = 0;
    for (; line < shared; line++)
        add_member_line(held, ahead, by, count, line, sums[line], outputs, false);
    for (; line < lines; line++)
        add_member_line(held, ahead, by, count, line, sums[line], outputs, true);
    UNROLLED for (size_t t = 0; t < count; t++)
        __builtin_prefetch(beyond(ahead[t].row, lines * LINE), 0, 2);
}

TARGET INLINE void add_to_outputs(const struct member *members, size_t count, struct grid out,
                                  int outputs) {
    const size_t lines = whole_lines(members[0].length);
    member_sums sums;
    for (size_t line = 0; line < lines; line++) {
        UNROLLED for (int o = 0; o < outputs; o++) {
            __builtin_prefetch(beyond(out.data + o * out.stride, line * LINE), 1);
            UNROLLED for (size_t v = 0; v < VECS; v++) sums[line][o][v] = (vec){0};
        }
    }
    for (; count >= ABREAST; members += ABREAST, count -= ABREAST)
        add_abreast(members, ABREAST, sums, outputs);
    if (count & 2) add_abreast(members, 2, sums, outputs);
    if (count & 1) add_abreast(members + count - 1, 1, sums, outputs);

    const size_t whole = smaller(lines, out.columns / LINE);
    UNROLLED for (int o = 0; o < outputs; o++) {
        uint8_t *to = out.data + o * out.stride;
        for (size_t line = 0; line < whole; line++)
            UNROLLED for (size_t v = 0; v < VECS; v++, to += sizeof(vec))
                store(to, load(to) ^ sums[line][o][v]);
        if (whole == lines) continue;
        const uint8_t *rest = (const uint8_t *)sums[whole][o];
        for (size_t c = 0; c < out.columns % LINE; c++) to[c] ^= rest[c];
    }
}

TARGET static void add_members(const struct member *members, size_t count, const struct grid *out) {
    if (out->rows == 1) add_to_outputs(members, count, *out, 1);
    else add_to_outputs(members, count, *out, 2);
}
