"""The symmetric variant: a random polynomial of degree below k+t-1 per round and column."""

import functools

from starpir import field
from starpir.field import Bytes
from starpir.field.arrays import array
from starpir.scheme.params import check_node


def evaluate(coefficients: Bytes, node: int) -> Bytes:
    """One node's mask, shape (width,), from the polynomials, shape (k+t-1, width)."""
    # The value at 0 would be a bare coefficient, and belongs to no node.
    check_node(node)
    count = len(array(coefficients, "coefficients", 2))
    return field.matmul(powers(node, count), coefficients).reshape(-1)


@functools.lru_cache(maxsize=1024)
def powers(node: int, count: int) -> Bytes:
    """Shape (1, count): what evaluates a polynomial at the node. Shared, so read-only."""
    row = field.vandermonde([node], count)
    row.flags.writeable = False
    return row
