"""A folder's list of sizes, and the narrower slots that a client can then ask for.

A file's class is the least `e` such that a file of 2^e bytes has a slot at least as wide in a
share. So a node can make the list from its share, and the manifest need only bind it.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from starpir import limits
from starpir.formats import seal, slot

_CLASSES = limits.MAX_CONTENT_BYTES.bit_length()


class Sizes:
    """`classes` has each slot's class, and `smallest` is a slot of the lowest."""

    def __init__(self, classes: bytes) -> None:
        self.classes = classes
        values = np.frombuffer(classes, np.uint8)
        self.smallest = int(values.argmin())
        self._running = np.cumsum(np.bincount(values)).tolist()

    def count_up_to(self, size_class: int) -> int:
        count: int = self._running[min(size_class, len(self._running) - 1)]
        return count


def slot_bytes(size: int, sealed: bool) -> int:
    """The length of the slot of a file of `size` bytes."""
    return slot.OVERHEAD + (seal.sealed_size(size) if sealed else size)


def cover_bytes(size_class: int, k: int, sealed: bool) -> int:
    """The length of a slot that holds every file of the class, in whole columns."""
    return -(-slot_bytes(1 << size_class, sealed) // k) * k


def pack(widths: ArrayLike, k: int, sealed: bool) -> bytes:
    """One byte for each slot, from the slots' widths in a share."""
    bounds = [cover_bytes(size_class, k, sealed) // k for size_class in range(_CLASSES)]
    return np.searchsorted(bounds, widths).astype(np.uint8).tobytes()


def covering_class(cover: int, classes: Sequence[int]) -> int:
    """`cover` rounded up to a power of two, times the least power of 4 that holds these."""
    least = (cover - 1).bit_length()
    short = max(max(classes, default=0) - least, 0)
    return least + short + short % 2
