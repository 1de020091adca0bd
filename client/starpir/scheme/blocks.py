"""Cuts wide rows into blocks of columns that stay in the processor's cache."""

from collections.abc import Iterator

from starpir.limits import KIB

_BLOCK_BYTES = 768 * KIB
_COLUMN_STEP = 256


def block_columns(height: int) -> int:
    return max(1, _BLOCK_BYTES // (height * _COLUMN_STEP)) * _COLUMN_STEP


def blocks(width: int, height: int) -> Iterator[slice]:
    step = block_columns(height)
    return (slice(start, min(start + step, width)) for start in range(0, width, step))


def tiles(items: int, width: int, height: int) -> Iterator[tuple[slice, slice]]:
    """The items and columns of each block: several whole items, or a part of one."""
    step = max(1, block_columns(height) // max(width, 1))
    for first in range(0, items, step):
        for block in blocks(width, height):
            yield slice(first, min(first + step, items)), block
