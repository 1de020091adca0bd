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

enum { VECS = LINE / sizeof(vec) };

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
