"""Reed-Solomon storage. Byte p of the data is coefficient p mod k of column p div k."""

from collections.abc import Mapping

from starpir import field
from starpir.errors import InputError
from starpir.field import Buffer, Bytes
from starpir.field.arrays import flat
from starpir.limits import MAX_NODES
from starpir.scheme.blocks import blocks
from starpir.scheme.code import Code, share_rows


def encode(n: int, k: int, data: Buffer) -> Bytes:
    """Shape (n, len(data)/k). Row j-1 is node j's share."""
    if not 1 <= k <= n <= MAX_NODES:
        raise InputError(f"Storage needs 1 <= k <= n <= {MAX_NODES}, not n = {n} and k = {k}.")
    return field.encode(field.vandermonde(range(1, n + 1), k), data)


def decode(k: int, shares: Mapping[int, Buffer], out: Buffer) -> None:
    """Write to `out` the data behind the shares of exactly k nodes."""
    if len(shares) != k:
        raise InputError(f"Decoding takes the shares of exactly {k} nodes, not {len(shares)}.")
    rows, width = share_rows(shares)
    data = flat(out, "out")
    if len(data) != k * width:
        raise InputError(f"out must hold {k * width} bytes, not {len(data)}.")
    code = Code(tuple(rows), k, wanted=k)
    for block in blocks(width, 3 * k):
        coefficients = code.read({node: row[block] for node, row in rows.items()})
        field.interleave(coefficients, data[k * block.start : k * block.stop])
