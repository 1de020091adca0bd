/* Loading the first bytes of a row, and zeros in place of the rest, without a branch.
 *
 * A mask has a byte for each byte of the row. An instruction set that defines MASKED_LOADS has a
 * bit for each instead, and supplies load_masked.
 */
#include "kernel.h"

enum { NARROW = NARROW_LINES * LINE };

#ifdef MASKED_LOADS
enum { BYTES_PER_MASK_BYTE = 8 };
#else
enum { BYTES_PER_MASK_BYTE = 1 };

TARGET INLINE vec load_masked(const uint8_t *from, const uint8_t *mask) {
    return load(from) & load(mask);
}
#endif

enum { MASK_BYTES = NARROW / BYTES_PER_MASK_BYTE };

/* Ones and then zeros, with the edge at each bit where a row can end. */
static uint8_t head_masks[BYTES_PER_MASK_BYTE][2 * MASK_BYTES];

static void build_masks(void) {
    for (int bits = 0; bits < BYTES_PER_MASK_BYTE; bits++) {
        memset(head_masks[bits], 255, MASK_BYTES);
        head_masks[bits][MASK_BYTES] = (uint8_t)((1 << bits) - 1);
    }
}

/* Keeps the first `length` of NARROW bytes. */
INLINE const uint8_t *head_mask(size_t length) {
    const uint8_t *mask =
        head_masks[length % BYTES_PER_MASK_BYTE] + MASK_BYTES - length / BYTES_PER_MASK_BYTE;
#ifdef MASKED_LOADS
    __asm__("" : "+r"(mask)); /* or gcc works the address out again for each line */
#endif
    return mask;
}

/* The vector at byte `at` of a row. */
TARGET INLINE vec load_head(const uint8_t *row, const uint8_t *mask, size_t at) {
    return load_masked(row + at, mask + at / BYTES_PER_MASK_BYTE);
}
