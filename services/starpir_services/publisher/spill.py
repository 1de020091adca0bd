"""Holds rows in a temporary file, in bounded memory: in order, or sorted by their 32-bit hash."""

import contextlib
import itertools
import marshal
import os
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from starpir import limits
from starpir.errors import InputError

Hashes = NDArray[np.uint32]
# An offset and a size in the file.
Block = tuple[int, int]

BATCH_BYTES = 8 * limits.MIB
# What a row costs in memory beside its bytes.
ROW_COST = 64
_SORT_BYTES = 16 * limits.MIB


class _TemporaryFile:
    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        try:
            self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        except OSError as error:
            raise self._no_room(error) from None

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._file.close()

    def _append(self, value: Any) -> Block:
        block = marshal.dumps(value)
        try:
            offset = self._file.seek(0, os.SEEK_END)
            self._file.write(block)
            self._file.flush()
        except OSError as error:
            raise self._no_room(error) from None
        return offset, len(block)

    def _load(self, block: Block) -> Any:
        self._file.seek(block[0])
        return marshal.loads(self._file.read(block[1]))

    def _no_room(self, error: OSError) -> InputError:
        return InputError(
            f"Cannot sort the table in {self._folder or tempfile.gettempdir()}: {error.strerror}. "
            "Free some space, or point TMPDIR at a larger disk."
        )


class Queue(_TemporaryFile):
    """Gives rows back in the order they came in."""

    def __init__(self, folder: Path | None) -> None:
        super().__init__(folder)
        self._blocks: list[Block] = []

    def extend(self, rows: Iterable[bytes]) -> None:
        batch, cost = [], 0
        for row in rows:
            batch.append(row)
            if (cost := cost + len(row) + ROW_COST) >= BATCH_BYTES:
                self._blocks.append(self._append(batch))
                batch, cost = [], 0
        self._blocks.append(self._append(batch))

    def __iter__(self) -> Iterator[bytes]:
        return itertools.chain.from_iterable(map(self._load, self._blocks))


class Spill(_TemporaryFile):
    """Deals rows into 256 runs by one byte of the hash. A run too large is dealt again."""

    def __init__(self, folder: Path | None, shift: int = 24) -> None:
        super().__init__(folder)
        self._shift = shift
        self._blocks: list[list[Block]] = [[] for _ in range(256)]
        self._costs = [0] * 256

    def add(self, hashes: Hashes, rows: list[bytes]) -> None:
        runs = (hashes >> self._shift).astype(np.uint8)
        order = np.argsort(runs, kind="stable")
        hashes, rows = hashes[order], [rows[at] for at in order.tolist()]
        bounds = np.searchsorted(runs[order], np.arange(257)).tolist()
        for run, (start, stop) in enumerate(itertools.pairwise(bounds)):
            if start < stop:
                block = self._append((hashes[start:stop].tobytes(), rows[start:stop]))
                self._blocks[run].append(block)
                self._costs[run] += block[1] + ROW_COST * (stop - start)

    def unsorted(self) -> Iterator[tuple[Hashes, list[bytes]]]:
        for blocks in self._blocks:
            yield from self._batches(blocks, BATCH_BYTES)

    def sorted(self) -> Iterator[tuple[Hashes, list[bytes]]]:
        """Batches in rising order of hash. Rows of equal hash keep the order they came in."""
        for blocks, cost in zip(self._blocks, self._costs, strict=True):
            if cost <= _SORT_BYTES:
                for hashes, rows in self._batches(blocks, _SORT_BYTES + 1):
                    order = np.argsort(hashes, kind="stable")
                    yield hashes[order], [rows[at] for at in order.tolist()]
            elif self._shift == 0:
                yield from self._batches(blocks, BATCH_BYTES)
            else:
                with contextlib.closing(Spill(self._folder, self._shift - 8)) as finer:
                    for batch in self._batches(blocks, BATCH_BYTES):
                        finer.add(*batch)
                    yield from finer.sorted()

    def _batches(self, blocks: list[Block], most: int) -> Iterator[tuple[Hashes, list[bytes]]]:
        hashes, cost = bytearray(), 0
        rows: list[bytes] = []
        for number, block in enumerate(blocks, 1):
            packed, more = self._load(block)
            hashes += packed
            rows += more
            cost += block[1] + ROW_COST * len(more)
            if cost >= most or number == len(blocks):
                yield np.frombuffer(hashes, np.uint32), rows
                hashes, rows, cost = bytearray(), [], 0
