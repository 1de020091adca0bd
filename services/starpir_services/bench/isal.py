"""Intel's ISA-L as a baseline: the same weighted sum of rows, by `ec_encode_data`."""

import ctypes
import ctypes.util
import sys
from dataclasses import dataclass

import numpy as np

from starpir.field import Bytes

_TABLE_BYTES = 32


def library() -> ctypes.CDLL | None:
    name = "libisal.so.2" if sys.platform == "linux" else ctypes.util.find_library("isal")
    try:
        return ctypes.CDLL(name) if name else None
    except OSError:
        return None


@dataclass(frozen=True)
class Grouping:
    """`ec_encode_data` overwrites its outputs, so the sums of groups of rows must be joined.

    With `carry` the sums so far are further inputs of the next call; without, NumPy adds them.
    """

    rows: int
    carry: bool

    def __str__(self) -> str:
        return f"{self.rows} rows, {'carried' if self.carry else 'added'}"


GROUPINGS = tuple(
    Grouping(rows, carry) for rows in (4, 6, 8, 12, 16, 32, 64) for carry in (True, False)
)


def _addresses(rows: Bytes) -> list[int]:
    return [rows.ctypes.data + index * rows.strides[0] for index in range(len(rows))]


def _pointers(addresses: list[int]) -> ctypes.Array[ctypes.c_void_p]:
    return (ctypes.c_void_p * len(addresses))(*addresses)


class Product:
    """`coefficients` (outputs, M) times `rows` (M, w). Tables are built outside the timing."""

    def __init__(
        self, isal: ctypes.CDLL, coefficients: Bytes, rows: Bytes, grouping: Grouping
    ) -> None:
        outputs = len(coefficients)
        self._encode = isal.ec_encode_data
        self._rows = rows
        self._carry = grouping.carry
        self._sums = np.zeros((2, outputs, rows.shape[1]), np.uint8)
        self._calls = []
        for turn, start in enumerate(range(0, len(rows), grouping.rows)):
            matrix = coefficients[:, start : start + grouping.rows]
            sources = _addresses(rows[start : start + grouping.rows])
            target = turn % 2 if grouping.carry else 1
            if grouping.carry and turn:
                matrix = np.hstack([matrix, np.eye(outputs, dtype=np.uint8)])
                sources += _addresses(self._sums[1 - target])
            tables = ctypes.create_string_buffer(matrix.size * _TABLE_BYTES)
            isal.ec_init_tables(len(sources), outputs, matrix.tobytes(), tables)
            targets = _pointers(_addresses(self._sums[target]))
            self._calls.append((len(sources), outputs, tables, _pointers(sources), targets))

    def compute(self) -> Bytes:
        return self._run(self._rows.shape[1])

    def call_only(self) -> Bytes:
        """The same calls on no columns: the time that Python adds, which is not ISA-L's."""
        return self._run(0)

    def _run(self, columns: int) -> Bytes:
        sums = self._sums[:, :, :columns]
        total: Bytes = sums[0]
        part = sums[1]
        total.fill(0)
        for call in self._calls:
            self._encode(columns, *call)
            if not self._carry:
                total ^= part
        return part if self._carry and len(self._calls) % 2 == 0 else total
