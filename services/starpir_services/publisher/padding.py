"""Pads a sealed table's buckets to one length, so that no node sees which are empty.

A node's share also shows the lengths of the entries in a bucket, wholly if k is 1. So fillers take
their lengths from the table's own rows, and every bucket ends in one that takes the remainder.
"""

import os
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from starpir import limits
from starpir.formats import bucket, seal

SMALLEST_FILLER = bucket.ENTRY_OVERHEAD + seal.ROW_OVERHEAD
_DRAWN_AT_ONCE = 4096


class Padding:
    """`sizes` counts the table's entries by their size in a bucket."""

    def __init__(self, sizes: Mapping[int, int], length: int) -> None:
        self._length = length
        self._sizes = _drawn(sizes)

    def pad(self, content: bytes) -> bytes:
        """Fillers are random bytes, which look like a row that is sealed under another key."""
        if (left := self._length - len(content)) < SMALLEST_FILLER:
            raise ValueError("the bucket has no room for a filler")
        fillers, start = bytearray(os.urandom(left)), 0
        while start < left:
            size = next(self._sizes)
            if left - start - size < SMALLEST_FILLER:
                size = left - start
            length = size - bucket.ENTRY_OVERHEAD
            fillers[start : start + bucket.ENTRY_OVERHEAD] = length.to_bytes(bucket.ENTRY_OVERHEAD)
            start += size
        return content + fillers


def headroom(fullest: int, usual_entry: int, for_batches: bool) -> int:
    """The bytes to add to the fullest bucket, so that updates seldom outgrow the one length.

    Buckets for batches are small and many: a row would cost much, and rarely meets the fullest.
    """
    least = 0 if for_batches else min(4 * usual_entry, limits.KIB)
    return SMALLEST_FILLER + max(min(fullest // 32, 8 * usual_entry), least)


def refit(layout: Sequence[bytes | int], length: int) -> bytes:
    """A bucket of entries and of fillers, which are given by their lengths and include the last.

    Fillers give way from the end, as far as `length` calls for.
    """
    entries = [os.urandom(each) if isinstance(each, int) else each for each in layout[:-1]]
    left = length - sum(map(len, entries)) - bucket.ENTRY_OVERHEAD * len(entries)
    for at in reversed(range(len(entries))):
        if left < SMALLEST_FILLER and isinstance(layout[at], int):
            left += bucket.ENTRY_OVERHEAD + len(entries.pop(at))
    if left < SMALLEST_FILLER:
        raise ValueError("the bucket has no room for a filler")
    return bucket.pack([*entries, os.urandom(left - bucket.ENTRY_OVERHEAD)])


def _drawn(sizes: Mapping[int, int]) -> Iterator[int]:
    values, running = np.array(list(sizes)), np.cumsum(list(sizes.values()), dtype=np.uint64)
    while True:
        ranks = np.frombuffer(os.urandom(8 * _DRAWN_AT_ONCE), np.uint64) % running[-1]
        yield from values[np.searchsorted(running, ranks, "right")].tolist()
