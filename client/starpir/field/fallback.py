"""The backend for installations without the C extension: NumPy table look-ups."""

import numpy as np

from starpir.field.algebra import MUL
from starpir.field.arrays import Bytes, Groups, Offsets

# `take` widens its indices to eight bytes each, so wide rows go in pieces.
_PIECE_BYTES = 1 << 16
_ALL = slice(None)


def _add_multiples(factors: Bytes, row: Bytes, out: Bytes, rows: slice | np.ndarray = _ALL) -> None:
    tables = MUL[factors]
    for start in range(0, len(row), _PIECE_BYTES):
        piece = row[start : start + _PIECE_BYTES]
        out[rows, start : start + len(piece)] ^= tables.take(piece, axis=1)


class NumpyBackend:
    def matmul(
        self, coefficients: Bytes, rows: Bytes | list[Bytes], out: Bytes, accumulate: bool
    ) -> None:
        if not accumulate:
            out.fill(0)
        for factors, row in zip(coefficients.T, rows, strict=True):
            _add_multiples(factors, row, out)

    def encode(self, generator: Bytes, data: Bytes, out: Bytes) -> None:
        self.matmul(generator, data.reshape(-1, generator.shape[1]).T, out, False)

    def interleave(self, rows: Bytes | list[Bytes], out: Bytes) -> None:
        for index, row in enumerate(rows):
            out[index :: len(rows)] = row

    def scan(
        self,
        data: Bytes,
        offsets: Offsets,
        coefficients: Bytes,
        stripe_width: int,
        first_column: int,
        out: Bytes,
        groups: Groups | None,
    ) -> bool:
        outputs, slots, stripes = coefficients.shape
        rounds = outputs if groups is None else outputs // len(groups)
        tables, s = np.divmod(np.arange(outputs), rounds)
        # Each output's row for the first group of its table.
        lowest = tables * (len(out) // outputs * rounds) + s
        bounds = offsets.tolist()
        for m in range(slots):
            if not bounds[m] <= bounds[m + 1] <= len(data):
                return False
            slot = data[bounds[m] : bounds[m + 1]]
            starts = range(first_column, len(slot), stripe_width)[:stripes]
            rows = _ALL if groups is None else lowest + groups[tables, m] * np.intp(rounds)
            for stripe, start in enumerate(starts):
                window = slot[start : start + out.shape[1]]
                _add_multiples(coefficients[:, m, stripe], window, out, rows)
        return True
