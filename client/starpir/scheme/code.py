"""A Reed-Solomon code on some of the nodes, as matrices that the kernel applies to columns."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from starpir import field
from starpir.errors import InputError
from starpir.field import Buffer, Bytes
from starpir.field.arrays import flat
from starpir.scheme.params import check_node

Nodes: TypeAlias = tuple[int, ...]
Word: TypeAlias = Mapping[int, Bytes]
"""Each node's values in one block of columns. A column is one word of the code."""

NOTHING: Bytes = np.empty((0, 0), np.uint8)
# Nine nodes can answer first in 130 ways.
_CACHED_NODE_SETS = 256


@dataclass(frozen=True)
class Code:
    """Values at `nodes` of polynomials with `dimension` unknown coefficients.

    The highest `wanted` of those are of interest. Up to `shift` further coefficients above them
    are known already, and are passed as the rows of `known`, lowest first.
    """

    nodes: Nodes
    dimension: int
    wanted: int = 0
    shift: int = 0

    @property
    def redundancy(self) -> int:
        return len(self.nodes) - self.dimension

    @property
    def parity_check(self) -> Bytes:
        """Shape (redundancy, nodes). Column j is a multiple of 1, α_j, α_j², …"""
        return _checker(self.nodes, self.dimension, self.shift)[:, : len(self.nodes)]

    def on(self, nodes: Nodes) -> "Code":
        return Code(nodes, self.dimension, self.wanted, self.shift)

    def without(self, erased: Collection[int]) -> "Code":
        return self.on(tuple(node for node in self.nodes if node not in erased))

    def syndromes(self, word: Word, known: Bytes = NOTHING) -> Bytes:
        """Shape (redundancy, columns). They depend on the errors and not on the codeword."""
        matrix = _checker(self.nodes, self.dimension, self.shift)
        return _apply(matrix, self.nodes, word, known, None)

    def residuals(self, word: Word, known: Bytes = NOTHING) -> Bytes:
        """How each further node differs from what the first `dimension` nodes predict."""
        unmix = field.invert(self.parity_check[:, self.dimension :])
        return field.matmul(unmix, self.syndromes(word, known))

    def read(self, word: Word, known: Bytes = NOTHING, out: Bytes | None = None) -> Bytes:
        """The wanted coefficients, shape (wanted, columns), by the first `dimension` nodes."""
        basis = self.nodes[: self.dimension]
        return _apply(_reader(basis, self.wanted, self.shift), basis, word, known, out)


def nonzero(values: Bytes) -> bool:
    # Several times faster than `any`, which converts each byte to a boolean first.
    return bool(values.max(initial=0))


def share_rows(shares: Mapping[int, Buffer]) -> tuple[dict[int, Bytes], int]:
    """Checked views of the buffers in the order of their nodes, and their common width."""
    for node in shares:
        check_node(node)
    rows = {node: flat(shares[node], f"Node {node}'s share") for node in sorted(shares)}
    widths = {len(row) for row in rows.values()}
    if len(widths) != 1:
        raise InputError(f"Shares must have one length, not the lengths {sorted(widths)}.")
    return rows, widths.pop()


def _apply(matrix: Bytes, nodes: Nodes, word: Word, known: Bytes, out: Bytes | None) -> Bytes:
    count = len(nodes)
    out = field.matmul(matrix[:, :count], [word[node] for node in nodes], out)
    if len(known):
        field.matmul(matrix[:, count : count + len(known)], known, out, accumulate=True)
    return out


def _shifted(matrix: Bytes, nodes: Nodes, dimension: int, shift: int) -> Bytes:
    """`matrix`, followed by the columns that cancel the known coefficients."""
    powers = field.vandermonde(nodes, dimension + shift)[:, dimension:]
    whole = np.hstack([matrix, field.matmul(matrix, np.ascontiguousarray(powers))])
    whole.flags.writeable = False
    return whole


@lru_cache(_CACHED_NODE_SETS)
def _reader(basis: Nodes, wanted: int, shift: int) -> Bytes:
    inverse = field.invert(field.vandermonde(basis, len(basis)))
    return _shifted(inverse[len(basis) - wanted :], basis, len(basis), shift)


@lru_cache(_CACHED_NODE_SETS)
def _checker(nodes: Nodes, dimension: int, shift: int) -> Bytes:
    # The dual code weighs node j by 1 / ∏(α_j - α_i), over all other nodes i.
    points = np.array(nodes, np.uint8)
    products = np.ones_like(points)
    for differences in (points ^ points[:, None]) | np.eye(len(nodes), dtype=np.uint8):
        products = field.MUL[products, differences]
    weights = np.array([field.inverse(product) for product in products], np.uint8)
    matrix = field.MUL[weights, field.vandermonde(nodes, len(nodes) - dimension).T]
    return _shifted(np.ascontiguousarray(matrix), nodes, dimension, shift)
