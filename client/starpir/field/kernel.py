"""Bulk field arithmetic: checks the arguments, then hands the work to one backend."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from starpir.errors import InputError
from starpir.field import arrays
from starpir.field.arrays import Buffer, Bytes, Groups, Offsets, Rows
from starpir.limits import MAX_NODES

_MAX_STRIPE_WIDTH = 1 << 48


class Backend(Protocol):
    """The operations of `Kernel`, on arguments that are checked and not empty."""

    def matmul(
        self, coefficients: Bytes, rows: Bytes | list[Bytes], out: Bytes, accumulate: bool, /
    ) -> None: ...

    def encode(self, generator: Bytes, data: Bytes, out: Bytes, /) -> None: ...

    def interleave(self, rows: Bytes | list[Bytes], out: Bytes, /) -> None: ...

    def scan(
        self,
        data: Bytes,
        offsets: Offsets,
        coefficients: Bytes,
        stripe_width: int,
        first_column: int,
        out: Bytes,
        groups: Groups | None,
        /,
    ) -> bool:
        """False if the offsets decrease or leave the data. `groups` is None for one group."""


@dataclass(frozen=True)
class Kernel:
    """One implementation. It is safe across threads. `out` must never overlap an input."""

    name: str
    backend: Backend

    def matmul(
        self, coefficients: Bytes, rows: Rows, out: Bytes | None = None, *, accumulate: bool = False
    ) -> Bytes:
        """`coefficients` (m, r) times `rows` (r, w), written or added to `out` (m, w)."""
        m, r = arrays.array(coefficients, "coefficients", 2).shape
        sources, width = arrays.sources(rows)
        if len(sources) != r:
            raise InputError(f"coefficients has {r} columns, but there are {len(sources)} rows.")
        if out is not None:
            out = arrays.destination(out, (m, width))
        elif accumulate:
            raise InputError("accumulate adds to out, so pass out as well.")
        else:
            out = np.empty((m, width), np.uint8)
        if r and out.size:
            self.backend.matmul(coefficients, sources, out, accumulate)
        elif not accumulate:
            out.fill(0)
        return out

    def encode(self, generator: Bytes, data: Buffer, out: Bytes | None = None) -> Bytes:
        """`generator` (n, k) times `data`, whose byte p is row p mod k of column p div k."""
        n, k = arrays.array(generator, "generator", 2).shape
        message = arrays.flat(data, "data")
        if not 1 <= k <= MAX_NODES:
            raise InputError(f"generator must have 1 to {MAX_NODES} columns, not {k}.")
        if len(message) % k:
            raise InputError(f"data must be whole columns of {k} bytes, not {len(message)} bytes.")
        shape = (n, len(message) // k)
        out = np.empty(shape, np.uint8) if out is None else arrays.destination(out, shape)
        if out.size:
            self.backend.encode(generator, message, out)
        return out

    def interleave(self, rows: Rows, out: Buffer) -> None:
        """Lay `rows` (k, w) out as `encode` reads them: `out[c*k + i] = rows[i][c]`."""
        sources, width = arrays.sources(rows)
        message = arrays.writable(arrays.flat(out, "out"))
        if len(message) != len(sources) * width:
            raise InputError(f"out must hold {len(sources) * width} bytes, not {len(message)}.")
        if message.size:
            self.backend.interleave(sources, message)

    def scan(
        self,
        data: Buffer,
        offsets: Offsets,
        coefficients: Bytes,
        stripe_width: int,
        first_column: int,
        out: Bytes,
        groups: Groups | None = None,
    ) -> None:
        """Add a weighted sum of ragged slots to `out` (outputs, columns), in one pass.

        Slot m is `data[offsets[m]:offsets[m+1]]`, followed by zeros. `coefficients` has shape
        (outputs, M, L) and any strides. Summing over m and l,

            out[o, c] ^= coefficients[o, m, l] * slot_m[l*stripe_width + first_column + c]

        `groups` (h, M) gives each slot's group in each of h tables. Table i then has the S outputs
        from i*S on, and keeps them apart for each of its g groups: `out` has h*g*S rows, and slot
        m adds its output i*S + s to row (i*g + groups[i, m])*S + s alone.

        Offsets are checked during the pass, so after an `InputError` discard `out`.
        """
        outputs, slots, _ = arrays.array(coefficients, "coefficients", 3).shape
        rows, columns = arrays.array(out, "out", 2).shape
        count = 1 if groups is None or not outputs else max(rows // outputs, 1)
        arrays.destination(out, (count * outputs, columns))
        if groups is not None:
            groups = arrays.slot_groups(groups, outputs, slots, count)
        if not 0 <= first_column <= first_column + columns <= stripe_width <= _MAX_STRIPE_WIDTH:
            raise InputError(
                f"Columns {first_column} to {first_column + columns} must lie within a stripe of "
                f"at most {_MAX_STRIPE_WIDTH} bytes, and stripe_width is {stripe_width}."
            )
        share = arrays.flat(data, "data")
        bounds = arrays.slot_offsets(offsets, slots)
        if not out.size or not coefficients.size:
            return
        if not self.backend.scan(
            share,
            bounds,
            coefficients,
            stripe_width,
            first_column,
            out,
            groups if count > 1 else None,
        ):
            raise InputError(
                f"offsets must not decrease or pass the {len(share)} bytes of data. "
                "If they come from a share, it is damaged: repair the node."
            )
