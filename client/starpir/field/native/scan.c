/* The pass over a share, one block of columns at a time. lanes.h has the loop over slots. */
#include <stdlib.h>
#include <string.h>

#include "kernel.h"

enum {
    SCRATCH_BYTES = 4 << 20,
    SCRATCH_FROM_SLOTS = 128, /* fewer would not repay clearing it and adding it to the result */
};

/* Sums that are aligned and start in different cache sets, as the caller's rarely do.
 * Where `data` is NULL the scan does without, and is only slower. */
static struct grid new_scratch(size_t slots, size_t rows, size_t columns) {
    size_t stride = (whole_lines(columns) | 1) * LINE;
    bool worthwhile = slots >= SCRATCH_FROM_SLOTS && rows <= SCRATCH_BYTES / stride;
    void *data;
    if (!worthwhile || posix_memalign(&data, LINE, rows * stride)) return (struct grid){0};
    memset(data, 0, rows * stride);
    return (struct grid){data, (ptrdiff_t)stride, rows, columns};
}

static void add_grid(struct grid sums, struct grid out) {
    for (ptrdiff_t o = 0; o < (ptrdiff_t)out.rows; o++)
        for (size_t c = 0; c < out.columns; c++)
            (out.data + o * out.stride)[c] ^= (sums.data + o * sums.stride)[c];
}

bool starpir_scan(const struct isa *isa, const struct share *share, struct coefficients query,
                  uint64_t first_column, struct grid out) {
    /* The sums of a block stay in the second-level cache, unless that makes the streams short. */
    size_t block = block_columns(out.columns, (256 << 10) / smaller(out.rows, 4));
    bool intact = true, more = true;
    for (size_t start = 0; intact && more && start < out.columns; start += block) {
        size_t columns = smaller(block, out.columns - start);
        struct grid part = {out.data + start, out.stride, out.rows, columns};
        struct grid scratch = new_scratch(share->slots, out.rows, columns);
        struct grid sums = scratch.data ? scratch : part;
        struct batch batch = {.coefficient_stride = query.strides[0], .out = sums.data,
                              .out_stride = sums.stride, .outputs = sums.rows};
        more = false;
        intact = isa->scan_block(share, query, first_column + start, columns, &batch, &more);
        if (scratch.data) add_grid(scratch, part);
        free(scratch.data);
    }
    return intact;
}
