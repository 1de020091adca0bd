"""Finds nodes to trust when there are too many errors for one column to tell."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import chain, combinations

import numpy as np

from starpir import field
from starpir.errors import InputError
from starpir.field import Buffer, Bytes
from starpir.scheme.blocks import blocks
from starpir.scheme.code import Code, Nodes, Word, nonzero, share_rows
from starpir.scheme.correct import Corrector


class Span:
    """The space spanned by syndromes, for Metzner and Kapturowski's joint error location.

    If fewer nodes are wrong than the code has redundancy, and their errors are linearly
    independent, just those nodes have their column of the parity check within this space.
    """

    def __init__(self, code: Code) -> None:
        self._code = code
        self._orthogonal = np.eye(code.redundancy, dtype=np.uint8)

    @property
    def full(self) -> bool:
        return not len(self._orthogonal)

    def add(self, syndromes: Bytes) -> None:
        outside = field.matmul(self._orthogonal, syndromes)
        while nonzero(outside):
            sample = np.flatnonzero(outside.max(axis=0))[: 2 * len(outside)]
            narrower = field.null_space(outside[:, sample].T)
            self._orthogonal = field.matmul(narrower, self._orthogonal)
            outside = field.matmul(narrower, outside)

    def culprits(self) -> set[int]:
        if self.full:
            return set()
        outside = field.matmul(self._orthogonal, self._code.parity_check).max(axis=0)
        return {self._code.nodes[i] for i in np.flatnonzero(outside == 0)}


def agreeing(code: Code, survey: Callable[[Code], Span | None]) -> Nodes | None:
    """Drop culprits until `survey` finds no syndrome. None if it points at nobody."""
    while code.redundancy and (span := survey(code)):
        culprits = span.culprits()
        if not culprits:
            return None
        code = code.without(culprits)
    return code.nodes


def search(nodes: Nodes, dimension: int) -> Iterator[Nodes]:
    """Every subset of `dimension` nodes once: those that avoid any one liar, then any two, …

    To avoid e liars it is enough to leave out e whole groups of redundancy/e nodes, which takes
    far fewer subsets than choosing single nodes.
    """
    redundancy = len(nodes) - dimension

    def avoiding(liars: int) -> Iterator[Nodes]:
        size = redundancy // max(liars, 1) or 1
        pool = nodes[: dimension + liars * size]
        groups = [pool[start : start + size] for start in range(0, len(pool), size)]
        for kept in combinations(groups, len(groups) - liars):
            yield tuple(chain.from_iterable(kept))[:dimension]

    return _unique(chain.from_iterable(map(avoiding, range(redundancy + 1))))


def subsets(dimension: int, rows: Mapping[int, Buffer]) -> Iterator[Nodes]:
    """Every subset of `dimension` nodes once, those likeliest to be free of errors first.

    `rows` holds each node's part of one block of a codeword. There can be very many subsets,
    so the caller sets a limit.
    """
    if dimension < 1:
        raise InputError(f"dimension must be at least 1, not {dimension}.")
    if len(rows) < dimension:
        return iter(())
    word, width = share_rows(rows)
    code = Code(tuple(word), dimension)
    return _unique(chain(_located(code, word, width), search(code.nodes, dimension)))


def _located(code: Code, word: Word, width: int) -> Iterator[Nodes]:
    def pieces() -> Iterator[Word]:
        for block in blocks(width, 2 * len(word)):
            yield {node: row[block] for node, row in word.items()}

    def survey(kept: Code) -> Span | None:
        span = None
        for piece in pieces():
            if nonzero(syndromes := kept.syndromes(piece)):
                span = span or Span(kept)
                span.add(syndromes)
        return span

    corrector = Corrector(code)
    if all(map(corrector.correct, pieces())) and len(corrector.wrong) <= code.redundancy:
        yield code.without(corrector.wrong).nodes[: code.dimension]
    if nodes := agreeing(code, survey):
        yield nodes[: code.dimension]


def _unique(candidates: Iterable[Nodes]) -> Iterator[Nodes]:
    seen: set[bytes] = set()
    for nodes in candidates:
        if (key := bytes(nodes)) not in seen:
            seen.add(key)
            yield nodes
