/* What the loops share, whichever vector type the including file chose. */
#include <string.h>

#include "kernel.h"

#define UNROLLED _Pragma("GCC unroll 32")

#ifndef SETTLE
#define SETTLE(sum) (void)0
#endif
#ifndef RELOAD
#define RELOAD(factors) (void)0
#endif

/* What differs by processor. These values were measured with AVX2 on a Zen 3, where prefetching
 * farther gets in the way of the hardware's prefetcher.
 *
 *   HELD_ROWS              streams for one or two outputs, at most GROUP_ROWS
 *   PREFETCH_BYTES         how far ahead of each stream to prefetch
 *   PREFETCH_LOCALITY      3 for the first-level cache, 2 for the second
 *   NARROW_LINES           lines of each sum that narrow.h keeps in registers: 4 to 12
 *   NARROW_SPILL           bytes of sums beyond those that it may keep in memory, for all outputs
 *   NARROW_LANES           its streams
 *   NARROW_PREFETCH_BYTES  how far ahead it prefetches
 *   NARROW_PREFETCH_STEP   1 to prefetch every line, 2 for every other
 */
#ifndef TUNING
#define TUNING \
    HELD_ROWS = 5, PREFETCH_BYTES = 384, PREFETCH_LOCALITY = 3, NARROW_LINES = 4, \
    NARROW_SPILL = 0, NARROW_LANES = 3, NARROW_PREFETCH_BYTES = 1280, NARROW_PREFETCH_STEP = 1
#endif

enum { TUNING, VECS = LINE / sizeof(vec) };

TARGET INLINE vec load(const uint8_t *from) {
    vec value;
    memcpy(&value, from, sizeof value);
    return value;
}

TARGET INLINE void store(uint8_t *to, vec value) { memcpy(to, &value, sizeof value); }

/* By way of an integer, as the address may lie outside the buffer. A prefetch never faults. */
INLINE const void *beyond(const uint8_t *at, size_t bytes) {
    return (const void *)((uintptr_t)at + bytes);
}
