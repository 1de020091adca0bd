/* The pass over a share, one block of columns at a time. lanes.h has the loop over slots. */
#include "kernel.h"

bool starpir_scan(const struct isa *isa, const struct share *share, struct coefficients query,
                  uint64_t first_column, struct grid out) {
    struct batch batch = {
        .coefficient_stride = query.strides[0], .out_stride = out.stride, .outputs = out.rows};
    /* The sums of a block stay in the second-level cache, unless that makes the streams short. */
    size_t block = block_columns(out.columns, (256 << 10) / smaller(out.rows, 4));
    bool more = true;
    for (size_t start = 0; more && start < out.columns; start += block) {
        size_t columns = smaller(block, out.columns - start);
        more = false;
        batch.out = out.data + start;
        if (!isa->scan_block(share, query, first_column + start, columns, &batch, &more))
            return false;
    }
    return true;
}
