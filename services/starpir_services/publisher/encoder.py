"""Turns a stream of slots into pieces of the nodes' shares."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from starpir import field, limits

# Bounds the memory of one piece over all nodes, and the size of its list of widths.
_PIECE_BYTES = 16 * limits.MIB
_PIECE_SLOTS = 1 << 16


@dataclass(frozen=True)
class Stream:
    """Bytes whose length is known before they are read."""

    size: int
    pieces: Iterable[bytes | memoryview]


@dataclass(frozen=True)
class Piece:
    """The next bytes of each node's share, and the widths of the slots that begin in them.

    In a patch, `indices` says which slots those are.
    """

    widths: bytes
    shares: dict[int, field.Bytes]
    width: int
    indices: bytes = b""


def encode(k: int, nodes: Sequence[int], slots: Iterable[Stream]) -> Iterator[Piece]:
    """Each slot is padded to a whole column, and no further.

    Two buffers take turns, so a piece is good until the second piece after it is asked for.
    """
    generator = field.vandermonde(nodes, k)
    buffer = memoryview(bytearray(k * min(limits.CHUNK_BYTES, _PIECE_BYTES // len(nodes))))
    outputs = itertools.cycle(np.empty((2, len(nodes), len(buffer) // k), np.uint8))
    filled = 0
    widths: list[int] = []

    def flush() -> Piece:
        nonlocal filled
        shares = field.encode(generator, buffer[:filled], next(outputs)[:, : filled // k])
        piece = Piece(
            np.array(widths, "<u8").tobytes(), dict(zip(nodes, shares, strict=True)), filled // k
        )
        filled = 0
        widths.clear()
        return piece

    for slot in slots:
        if filled == len(buffer) or len(widths) == _PIECE_SLOTS:
            yield flush()
        widths.append(-(-slot.size // k))
        for data in itertools.chain(slot.pieces, [bytes(-slot.size % k)]):
            view = memoryview(data)
            while len(view) > (room := len(buffer) - filled):
                buffer[filled:], view = view[:room], view[room:]
                filled += room
                yield flush()
            buffer[filled : filled + len(view)] = view
            filled += len(view)
    if filled:
        yield flush()
