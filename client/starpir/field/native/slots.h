/* Finding slots in a share, for every pass over it. */
#include "kernel.h"

/* Volatile, as the file behind it may change: the value that was checked must be the one used. */
typedef const volatile struct __attribute__((packed, may_alias)) {
    uint64_t begin, end;
} slot_bounds;

INLINE const uint8_t *slot_entry(const struct share *share, size_t slot) {
    return share->offsets + slot * sizeof(uint64_t);
}

/* False if the offsets decrease or leave the data. */
INLINE bool find_slot(const struct share *share, size_t slot, uint64_t *begin, uint64_t *end) {
    slot_bounds *bounds = (const void *)slot_entry(share, slot);
    *begin = bounds->begin;
    *end = bounds->end;
    if (__builtin_expect(*begin > *end, false)) return false;
    return *end <= share->size;
}

/* An odd number of slots keeps the lanes of equal rows out of each other's cache sets. */
INLINE size_t lane_length(size_t slots, size_t lanes) { return (slots + lanes - 1) / lanes | 1; }
