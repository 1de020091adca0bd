/* Products of a small matrix and equally long rows. */
#include "kernel.h"

enum {
    BLOCK_COLUMNS = 16 << 10, /* rows are read again for each group of outputs, from the cache */
    PLANE_BYTES = 16 << 10,
};

void starpir_matmul(const struct isa *isa, struct coefficients matrix, const uint8_t *const *rows,
                    size_t count, struct grid out, bool accumulate) {
    struct batch batch = {
        .coefficient_stride = matrix.strides[0], .out_stride = out.stride, .outputs = out.rows};
    size_t block = block_columns(out.columns, BLOCK_COLUMNS);
    for (size_t start = 0; start < out.columns; start += block) {
        size_t length = smaller(block, out.columns - start);
        batch.out = out.data + start;
        for (size_t first = 0; first < count; first += GROUP_ROWS) {
            batch.count = smaller(GROUP_ROWS, count - first);
            batch.overwrite = first == 0 && !accumulate;
            for (size_t t = 0; t < batch.count; t++) {
                const uint8_t *column = matrix.data + (ptrdiff_t)(first + t) * matrix.strides[1];
                batch.terms[t] = (struct term){rows[first + t] + start, column, length};
            }
            isa->combine(&batch);
        }
    }
}

void starpir_encode(const struct isa *isa, struct coefficients generator, const uint8_t *data,
                    size_t k, struct grid out) {
    _Alignas(LINE) uint8_t planes[PLANE_BYTES];
    const uint8_t *rows[MAX_K];
    size_t pitch = PLANE_BYTES / k / LINE * LINE;
    for (size_t i = 0; i < k; i++) rows[i] = planes + i * pitch;
    for (size_t start = 0; start < out.columns; start += pitch) {
        struct grid tile = {out.data + start, out.stride, out.rows,
                            smaller(pitch, out.columns - start)};
        isa->split(data + start * k, k, tile.columns, planes, pitch);
        starpir_matmul(isa, generator, rows, k, tile, false);
    }
}
