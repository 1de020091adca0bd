"""Sorts rows by their 32-bit hash in bounded memory, through a temporary file."""

import contextlib
import itertools
import marshal
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from starpir import limits
from starpir.errors import InputError

Hashes = NDArray[np.uint32]

BATCH_BYTES = 8 * limits.MIB
# What a row costs in memory beside its bytes.
ROW_COST = 64
_SORT_BYTES = 16 * limits.MIB


class Spill:
    """Deals rows into 256 runs by one byte of the hash. A run too large is dealt again."""

    def __init__(self, folder: Path | None, shift: int = 24) -> None:
        self._folder = folder
        self._shift = shift
        self._blocks: list[list[tuple[int, int]]] = [[] for _ in range(256)]
        self._costs = [0] * 256
        try:
            self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        except OSError as error:
            raise self._no_room(error) from None

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._file.close()

    def add(self, hashes: Hashes, rows: list[bytes]) -> None:
        runs = (hashes >> self._shift).astype(np.uint8)
        order = np.argsort(runs, kind="stable")
        hashes, rows = hashes[order], [rows[at] for at in order.tolist()]
        bounds = np.searchsorted(runs[order], np.arange(257)).tolist()
        try:
            for run, (start, stop) in enumerate(itertools.pairwise(bounds)):
                if start < stop:
                    block = marshal.dumps((hashes[start:stop].tobytes(), rows[start:stop]))
                    self._blocks[run].append((self._file.tell(), len(block)))
                    self._costs[run] += len(block) + ROW_COST * (stop - start)
                    self._file.write(block)
            self._file.flush()
        except OSError as error:
            raise self._no_room(error) from None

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

    def _batches(
        self, blocks: list[tuple[int, int]], most: int
    ) -> Iterator[tuple[Hashes, list[bytes]]]:
        hashes, cost = bytearray(), 0
        rows: list[bytes] = []
        for number, (offset, size) in enumerate(blocks, 1):
            self._file.seek(offset)
            packed, more = marshal.loads(self._file.read(size))
            hashes += packed
            rows += more
            cost += size + ROW_COST * len(more)
            if cost >= most or number == len(blocks):
                yield np.frombuffer(hashes, np.uint32), rows
                hashes, rows, cost = bytearray(), [], 0

    def _no_room(self, error: OSError) -> InputError:
        return InputError(
            f"Cannot sort the table in {self._folder or tempfile.gettempdir()}: {error.strerror}. "
            "Free some space, or point TMPDIR at a larger disk."
        )
