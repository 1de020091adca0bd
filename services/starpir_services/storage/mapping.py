"""A mapped file that may shrink, or lose a sector, while it is read."""

import contextlib
import mmap
import weakref
from collections.abc import Callable
from typing import BinaryIO


class GuardedMapping:
    """What is missing reads as zeros, so look at `has_failed` before using what was read.

    Without the C extension, reading it ends the process.
    """

    def __init__(self, file: BinaryIO, size: int) -> None:
        self.memory = mmap.mmap(file.fileno(), size, access=mmap.ACCESS_READ)
        self._hit_a_gap: Callable[[], bool] = lambda: False
        with contextlib.suppress(ImportError):
            from starpir.field._native import mapping_has_failed, release_mapping, watch_mapping

            number = watch_mapping(self.memory)
            weakref.finalize(self.memory, release_mapping, number).atexit = False
            self._hit_a_gap = lambda: mapping_has_failed(number)

    @property
    def has_failed(self) -> bool:
        # A cut within the last page raises no signal.
        return self._hit_a_gap() or self.memory.size() < len(self.memory)
