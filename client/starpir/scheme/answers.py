"""The answers to one request, and the passes that the decoder makes over them.

Line the slot's L stripes up as one polynomial with S*rho coefficients, the last stripe lowest.
These coefficients are the `planes`, one row each. Round s then answers with a polynomial that
has k+t-1 coefficients of noise, and above them the highest (s+1)*rho planes. Earlier rounds
gave all but the lowest rho of those, so each round leaves K coefficients unknown.

The answers for several slots are decoded side by side, as further columns of one word.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import TypeAlias

import numpy as np

from starpir import field
from starpir.errors import InputError
from starpir.field import Bytes
from starpir.field.arrays import grid
from starpir.scheme.blocks import block_columns, tiles
from starpir.scheme.code import Code, Nodes, Word, nonzero
from starpir.scheme.correct import Corrector
from starpir.scheme.locate import Span
from starpir.scheme.params import Params, check_node

_Tile: TypeAlias = tuple[slice, slice]


class Answers:
    """Holds views of the answers. No pass allocates more than a few blocks of columns."""

    def __init__(self, params: Params, width: int, items: int) -> None:
        self.params = params
        self._width, self._items = width, items
        self._rho, self._rounds = params.rho, params.S
        self._rows: dict[int, Bytes] = {}
        self._missing: dict[int, set[int]] = {}

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, node: int) -> bool:
        return node in self._rows

    def add(self, node: int, answer: Bytes, rounds: Iterable[int] | None) -> None:
        check_node(node, self.params.n)
        if node in self._rows:
            raise InputError(f"Node {node} has answered already; add each answer once.")
        shape = (self._items * self._rounds, self._width)
        if grid(answer, "answer").shape != shape:
            raise InputError(f"An answer must have shape {shape}, not {answer.shape}.")
        every = set(range(self._rounds))
        present = every if rounds is None else set(rounds)
        if not present <= every:
            raise InputError(f"Rounds count from 0 to {self._rounds - 1}, not {sorted(present)}.")
        # Slicing a memmap is slow; this is a plain view of the same memory.
        self._rows[node] = np.asarray(answer).reshape(self._items, self._rounds, self._width)
        self._missing[node] = every - present

    def present(self, s: int) -> Nodes:
        """The nodes that answered round s."""
        return tuple(node for node in sorted(self._rows) if s not in self._missing[node])

    def complete(self) -> Nodes:
        """The nodes that answered every round."""
        return tuple(node for node in sorted(self._rows) if not self._missing[node])

    def code(self, nodes: Nodes) -> Code:
        return Code(nodes, self.params.K, self._rho, (self._rounds - 1) * self._rho)

    def decode(self, nodes: Sequence[Nodes], out: Bytes) -> list[set[int]] | None:
        """Decode round s from `nodes[s]` into `out`, and return the nodes wrong in each round.

        None if some column lies beyond the radius; `out` is then unfinished.
        """
        correctors = [Corrector(self.code(members)) for members in nodes]
        for block, planes in self._blocks():
            for s, corrector in enumerate(correctors):
                if not corrector.correct(self._word(s, block), *self._split(planes, s)):
                    return None
            for rows, stripe in self._stripes(planes, out, block):
                if stripe.flags.c_contiguous:
                    field.interleave(rows, stripe)
                else:
                    field.interleave(rows, gathered := np.empty(stripe.shape, np.uint8))
                    stripe[:] = gathered
        return [corrector.wrong for corrector in correctors]

    def survey(self, code: Code) -> Span | None:
        """The syndromes of the first round that has any. Later rounds inherit its errors."""
        span, last = None, self._rounds - 1
        for block, planes in self._blocks():
            for s in range(last + 1):
                word = self._word(s, block)
                known, new = self._split(planes, s)
                if nonzero(syndromes := code.syndromes(word, known)):
                    if span is None or s < last:
                        span, last = Span(code), s
                    span.add(syndromes)
                    break
                if s < last:
                    code.read(word, known, new)
            if span and span.full and last == 0:
                break
        return span

    def given(self, slots: Bytes, rounds: Sequence[int]) -> Iterator[tuple[int, Word, Bytes]]:
        """Per block and round: the round, its answers, and its coefficients above the noise."""
        identity = np.eye(self.params.k, dtype=np.uint8)
        for block, planes in self._blocks():
            for rows, stripe in self._stripes(planes, slots, block):
                field.encode(identity, np.ascontiguousarray(stripe), rows)
            for s in rounds:
                yield s, self._word(s, block), planes[len(planes) - (s + 1) * self._rho :]

    def _blocks(self) -> Iterator[tuple[_Tile, Bytes]]:
        count = self._rounds * self._rho
        height = count + self.params.n
        planes = np.empty((count, min(self._items * self._width, block_columns(height))), np.uint8)
        for items, columns in tiles(self._items, self._width, height):
            size = (items.stop - items.start) * (columns.stop - columns.start)
            yield (items, columns), planes[:, :size]

    def _word(self, s: int, block: _Tile) -> Word:
        """Views of one item's answers, or copies that join those of several."""
        items, columns = block
        return {node: rows[items, s, columns].ravel() for node, rows in self._rows.items()}

    def _split(self, planes: Bytes, s: int) -> tuple[Bytes, Bytes]:
        """The planes known before round s, and those that it adds."""
        edge = len(planes) - s * self._rho
        return planes[edge:], planes[edge - self._rho : edge]

    def _stripes(self, planes: Bytes, slots: Bytes, block: _Tile) -> Iterator[tuple[Bytes, Bytes]]:
        """Each stripe's planes, and its bytes in the block's slots, one row for each."""
        k, (items, columns) = self.params.k, block
        stripes = slots.reshape(self._items, self.params.L, k * self._width)
        for stripe, top in enumerate(range(len(planes), 0, -k)):
            yield (
                planes[top - k : top],
                stripes[items, stripe, k * columns.start : k * columns.stop],
            )
