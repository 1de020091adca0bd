/* What an instruction set provides, and the operations built on top of it. No Python here. */
#ifndef STARPIR_KERNEL_H
#define STARPIR_KERNEL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define INLINE static inline __attribute__((always_inline))
#define NOINLINE static __attribute__((noinline))

enum {
    LINE = 64,       /* bytes taken from a row at a time: one cache line */
    GROUP_ROWS = 8,  /* rows in a batch for few outputs */
    BATCH_ROWS = 24, /* and for many */
    MEMBER_COLUMNS = 4 << 10, /* of a group's rows at a time: two such sums fit the first cache */
    MEMBERS_AHEAD = 12,       /* how many rows before its turn one is prefetched */
    MAX_STREAMS = 32,
    MAX_K = 255,
};

/* A 2-D array of bytes with contiguous rows. */
struct grid {
    uint8_t *data;
    ptrdiff_t stride;
    size_t rows, columns;
};

struct term {
    const uint8_t *row;
    const uint8_t *coefficient; /* for output 0 */
    size_t length;              /* at least 1 */
};

/* out[o][c] ^= sum over terms of coefficient[o * coefficient_stride] * row[c], for c < length. */
struct batch {
    struct term terms[BATCH_ROWS]; /* longest first */
    size_t count;
    ptrdiff_t coefficient_stride;
    uint8_t *out;
    ptrdiff_t out_stride;
    size_t outputs;
    bool overwrite; /* = in place of ^=; for at most GROUP_ROWS terms of equal length */
};

/* Entry (o, m, l) lies at data + o * strides[0] + m * strides[1] + l * strides[2]. */
struct coefficients {
    const uint8_t *data;
    ptrdiff_t strides[3];
};

struct share {
    const uint8_t *data;
    size_t size;
    const uint8_t *offsets; /* slots + 1 values of type uint64_t, perhaps unaligned */
    size_t slots, stripes;
    uint64_t stripe_width;
};

/* Slot m's group in table i is the uint32_t, perhaps unaligned, at data + i * stride + 4 * m. */
struct grouping {
    const uint8_t *data;
    ptrdiff_t stride;
    size_t tables, groups;
};

/* A row of a group. A whole line can be read from any of its bytes. */
struct member {
    const uint8_t *row;
    uint32_t slot;
    uint16_t length; /* 1 to MEMBER_COLUMNS */
    uint8_t coefficients[2];
};

struct isa {
    const char *name;
    bool (*supported)(void);
    void (*build_tables)(void);
    void (*combine)(const struct batch *batch);
    /* Adds some columns of every row, by way of `batch`. Sets `more` if a slot may go on. */
    bool (*scan_block)(const struct share *share, struct coefficients query, uint64_t column,
                       size_t columns, struct batch *batch, bool *more);
    /* Adds to one or two outputs. The rows come in falling order of whole_lines, and
     * MEMBERS_AHEAD more follow them. */
    void (*add_members)(const struct member *members, size_t count, const struct grid *out);
    /* planes[i * pitch + c] = data[c * k + i] */
    void (*split)(const uint8_t *data, size_t k, size_t columns, uint8_t *planes, size_t pitch);
    /* out[c * k + i] = rows[i][c] */
    void (*interleave)(const uint8_t *const *rows, size_t k, size_t columns, uint8_t *out);
    /* The benchmark's baseline: XOR of all bytes. `locality` is that of __builtin_prefetch. */
    uint8_t (*read)(const uint8_t *data, size_t size, size_t streams, size_t ahead, int locality);
};

extern const struct isa starpir_portable, starpir_avx2, starpir_gfni, starpir_neon;

/* Those compiled for this architecture, fastest first, then NULL. */
extern const struct isa *const starpir_isas[];

void starpir_matmul(const struct isa *isa, struct coefficients matrix, const uint8_t *const *rows,
                    size_t count, struct grid out, bool accumulate);
void starpir_encode(const struct isa *isa, struct coefficients generator, const uint8_t *data,
                    size_t k, struct grid out);
/* False if the offsets decrease or leave the data; `out` then holds a partial sum. */
bool starpir_scan(const struct isa *isa, const struct share *share, struct coefficients query,
                  uint64_t first_column, struct grid out);
/* DAMAGED as for starpir_scan, or if a slot's group does not exist. */
enum outcome { SCANNED, DAMAGED, NO_MEMORY };
/* `query` has its outputs table by table, and `out` has them again for each group of the table. */
enum outcome starpir_scan_groups(const struct isa *isa, const struct share *share,
                                 struct coefficients query, struct grouping grouping,
                                 uint64_t first_column, struct grid out);

INLINE size_t smaller(size_t a, size_t b) { return a < b ? a : b; }

INLINE size_t whole_lines(size_t bytes) { return (bytes + LINE - 1) / LINE; }

/* Even blocks of about `ideal` columns: a sliver at the end would cost a pass of its own. */
INLINE size_t block_columns(size_t columns, size_t ideal) {
    size_t blocks = (columns + ideal / 2) / ideal;
    return blocks < 2 ? columns : (columns + blocks * 1024 - 1) / (blocks * 1024) * 1024;
}

static inline uint8_t field_multiply(uint8_t a, uint8_t b) {
    unsigned product = 0;
    for (unsigned shifted = a; b; b >>= 1) {
        if (b & 1) product ^= shifted;
        shifted = (shifted << 1) ^ (shifted & 0x80 ? 0x11D : 0);
    }
    return (uint8_t)product;
}

#endif
