"""The symmetric variant: a random polynomial of degree below k+t-1 per round and column."""

from starpir import field
from starpir.field import Bytes
from starpir.field.arrays import array
from starpir.scheme.params import check_node


def evaluate(coefficients: Bytes, node: int) -> Bytes:
    """One node's mask, shape (width,), from the polynomials, shape (k+t-1, width)."""
    # The value at 0 would be a bare coefficient, and belongs to no node.
    check_node(node)
    powers = field.vandermonde([node], len(array(coefficients, "coefficients", 2)))
    return field.matmul(powers, coefficients).reshape(-1)
