"""The symmetric variant: a random polynomial of degree below k+t-1 per round and column."""

import functools

from starpir import field
from starpir.field import Bytes
from starpir.field.arrays import array
from starpir.scheme.params import check_node


def evaluate(coefficients: Bytes, nodes: tuple[int, ...], out: Bytes | None = None) -> Bytes:
    """Those nodes' masks, shape (nodes, width), from the polynomials, shape (k+t-1, width)."""
    count = len(array(coefficients, "coefficients", 2))
    return field.matmul(powers(nodes, count), coefficients, out)


@functools.lru_cache(maxsize=1024)
def powers(nodes: tuple[int, ...], count: int) -> Bytes:
    """Shape (nodes, count): what evaluates a polynomial at each node. Shared, so read-only."""
    for node in nodes:
        # The value at 0 would be a bare coefficient, and belongs to no node.
        check_node(node)
    rows = field.vandermonde(nodes, count)
    rows.flags.writeable = False
    return rows
