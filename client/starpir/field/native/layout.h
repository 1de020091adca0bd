/* Between interleaved bytes and rows. With k a constant, the compiler emits the vector shuffles
 * of the including file's TARGET. */
#include "kernel.h"

#if defined(__clang__)
#define INDEPENDENT _Pragma("clang loop vectorize(assume_safety)")
#pragma clang diagnostic ignored "-Wpass-failed"
#else
#define INDEPENDENT _Pragma("GCC ivdep")
#endif

#define SMALL_K(CASE) CASE(1) CASE(2) CASE(3) CASE(4) CASE(5) CASE(6) CASE(7) CASE(8)

TARGET INLINE void split_small(const uint8_t *data, size_t k, size_t columns, uint8_t *planes,
                               size_t pitch) {
    INDEPENDENT for (size_t c = 0; c < columns; c++) {
        UNROLLED for (size_t i = 0; i < k; i++) planes[i * pitch + c] = data[c * k + i];
    }
}

TARGET static void split(const uint8_t *data, size_t k, size_t columns, uint8_t *planes,
                         size_t pitch) {
#define SPLIT(K) case K: split_small(data, K, columns, planes, pitch); return;
    switch (k) { SMALL_K(SPLIT) }
    for (size_t i = 0; i < k; i++)
        _Pragma("GCC unroll 4") for (size_t c = 0; c < columns; c++)
            planes[i * pitch + c] = data[c * k + i];
}

TARGET INLINE void interleave_small(const uint8_t *const *rows, size_t k, size_t columns,
                                    uint8_t *out) {
    const uint8_t *from[8];
    UNROLLED for (size_t i = 0; i < k; i++) from[i] = rows[i];
    INDEPENDENT for (size_t c = 0; c < columns; c++) {
        UNROLLED for (size_t i = 0; i < k; i++) out[c * k + i] = from[i][c];
    }
}

TARGET static void interleave(const uint8_t *const *rows, size_t k, size_t columns, uint8_t *out) {
#define INTERLEAVE(K) case K: interleave_small(rows, K, columns, out); return;
    switch (k) { SMALL_K(INTERLEAVE) }
    for (size_t start = 0; start < columns; start += 2 * LINE) {
        size_t end = smaller(start + 2 * LINE, columns);
        for (size_t i = 0; i < k; i++) {
            const uint8_t *row = rows[i];
            _Pragma("GCC unroll 4") for (size_t c = start; c < end; c++) out[c * k + i] = row[c];
        }
    }
}
