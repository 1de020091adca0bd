"""Each slot's group in each table, from a public seed.

Table i has the keystream of AES-256-CTR, keyed by the seed, whose first counter block is i and 0
as big-endian 64-bit integers. Slot m takes bytes 8m to 8m+7, little-endian, modulo the number of
groups. That is uniform to within groups/2^64.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from starpir.errors import InputError
from starpir.field import Groups

SEED_BYTES = 32

_MAX_GROUPS = (1 << 32) - 1
_WORD = np.dtype("<u8")
# Slots at a time, so that their keystream stays in the cache.
_PIECE = 1 << 14


@dataclass(frozen=True)
class Grouping:
    """`tables` tables of `groups` groups each. With one group there is no seed.

    A sweep has one table and no seed either: a slot's group is its number modulo `groups`.
    """

    tables: int
    groups: int = 1
    seed: bytes = b""

    def __post_init__(self) -> None:
        if self.tables < 1 or not 1 <= self.groups <= _MAX_GROUPS:
            raise InputError(
                f"A request has at least one table, of 1 to {_MAX_GROUPS} groups, "
                f"not {self.tables} of {self.groups}."
            )
        size = SEED_BYTES if self.groups > 1 and (self.tables > 1 or self.seed) else 0
        if len(self.seed) != size:
            raise InputError(
                f"The seed must have {size} bytes where the number of groups is {self.groups}, "
                f"not {len(self.seed)}."
            )

    def of_range(self, first: int, stop: int) -> Groups:
        """Shape (tables, stop-first): the groups of the slots from `first` up to `stop`."""
        if not 0 <= first <= stop:
            raise InputError(f"Slots count up from 0, and not from {first} to {stop}.")
        found = np.zeros((self.tables, stop - first), np.uint32)
        if not self.seed:
            found[:] = np.arange(first, stop) % self.groups
            return found
        zeros = memoryview(bytes(_WORD.itemsize * min(_PIECE, stop - first)))
        for table, row in enumerate(found):
            counter = table.to_bytes(8, "big") + (int(first) // 2).to_bytes(8, "big")
            stream = Cipher(algorithms.AES256(self.seed), modes.CTR(counter)).encryptor()
            stream.update(bytes(_WORD.itemsize * (first % 2)))
            for start in range(0, len(row), _PIECE):
                piece = row[start : start + _PIECE]
                words = np.frombuffer(stream.update(zeros[: _WORD.itemsize * len(piece)]), _WORD)
                # NumPy divides by a constant several times faster than it takes the remainder.
                piece[:] = words - words // self.groups * self.groups
        return found

    def of_slots(self, slots: Sequence[int]) -> Groups:
        """Shape (tables, len(slots)), at a cost that does not grow with the slots' numbers."""
        numbers = np.array(slots, np.int64)
        if numbers.min(initial=0) < 0:
            raise InputError("Slots count from 0, and one of these is negative.")
        if not self.seed:
            return np.tile(numbers % self.groups, (self.tables, 1)).astype(np.uint32)
        counters = np.empty((self.tables, len(numbers), 2), ">u8")
        counters[..., 0] = np.arange(self.tables)[:, None]
        counters[..., 1] = numbers // 2
        # A block of the keystream is its counter, encrypted.
        cipher = Cipher(algorithms.AES256(self.seed), modes.ECB()).encryptor()
        blocks = np.frombuffer(cipher.update(counters.tobytes()), _WORD).reshape(counters.shape)
        words = blocks[:, np.arange(len(numbers)), numbers % 2]
        return (words % self.groups).astype(np.uint32)
