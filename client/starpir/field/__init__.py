"""GF(2^8) modulo 0x11D: small matrices, and bulk arithmetic on the fastest kernel at hand."""

from starpir.field.algebra import (
    MUL,
    inverse,
    invert,
    null_space,
    power,
    rank,
    row_reduce,
    vandermonde,
)
from starpir.field.arrays import Buffer, Bytes, Groups, Offsets, Rows
from starpir.field.dispatch import available, choose, load
from starpir.field.kernel import Kernel

__all__ = [
    "MUL",
    "Buffer",
    "Bytes",
    "Groups",
    "Kernel",
    "Offsets",
    "Rows",
    "active",
    "available",
    "encode",
    "interleave",
    "inverse",
    "invert",
    "load",
    "matmul",
    "null_space",
    "power",
    "rank",
    "row_reduce",
    "scan",
    "vandermonde",
]

_kernel = choose()
matmul = _kernel.matmul
encode = _kernel.encode
interleave = _kernel.interleave
scan = _kernel.scan


def active() -> str:
    """The name of the kernel behind `matmul`, `encode`, `interleave` and `scan`."""
    return _kernel.name
