"""t-private queries: a random polynomial of degree below t for every round, slot and stripe."""

import functools
import math
import os
from collections.abc import Callable, Sequence

import numpy as np

from starpir import field
from starpir.errors import InputError
from starpir.field import Bytes
from starpir.scheme import mask
from starpir.scheme.params import Params, check_node


class Queries:
    """One request's queries, one for each table of `groups` groups. Each needs a new instance.

    `indices` has the slot that each group is asked for, table after table, or None for no slot.
    With several groups in a table, that is what `placement.place` returns.
    """

    def __init__(
        self,
        params: Params,
        slots: int,
        indices: Sequence[int | None],
        random: Callable[[int], bytes] = os.urandom,
        *,
        groups: int = 1,
    ) -> None:
        if len(indices) == 0:
            raise InputError("A query needs at least one index.")
        if groups < 1 or len(indices) % groups:
            raise InputError(f"{len(indices)} indices do not fill tables of {groups} groups.")
        # An empty group adds a selector of zeros to slot 0, and so takes the same work.
        targets = [index or 0 for index in indices]
        if not all(0 <= index < slots for index in targets):
            raise InputError(f"Each index must be at least 0 and below {slots}, the slot count.")
        self._params = params
        self._places = (np.arange(len(indices)) // groups, np.array(targets, np.intp))
        self._filled = np.array([index is not None for index in indices], np.uint8)
        self._shape = (len(indices) // groups, params.S, slots, params.L)
        size = params.t * math.prod(self._shape)
        noise = random(size)
        if len(noise) != size:
            raise InputError(f"The random source gave {len(noise)} bytes, not {size}.")
        self._noise = np.frombuffer(noise, np.uint8).reshape(params.t, -1)

    def for_node(self, node: int) -> Bytes:
        """Shape (tables*S, slots, L), where row table*S + s is that table's round s."""
        query: Bytes = self.for_nodes((node,))[0]
        return query

    def for_nodes(self, nodes: tuple[int, ...]) -> Bytes:
        """The same for each of several nodes, along a first axis."""
        p, (tables, _, slots, _) = self._params, self._shape
        selectors = self._filled[:, None, None, None] * _selectors(p, nodes)
        queries = field.matmul(mask.powers(nodes, p.t), self._noise).reshape(-1, *self._shape)
        np.bitwise_xor.at(queries.transpose(1, 3, 0, 2, 4), self._places, selectors)
        return queries.reshape(len(nodes), tables * p.S, slots, p.L)


@functools.lru_cache(maxsize=512)
def _selectors(p: Params, nodes: tuple[int, ...]) -> Bytes:
    """Shape (nodes, S, L): the paper's monomials e_x, which are zero for x below t."""
    for node in nodes:
        check_node(node, p.n)
    exponents = np.arange(1, p.S + 1)[:, None] * p.rho - np.arange(p.L) * p.k + p.t - 1
    powers = field.vandermonde(nodes, p.S * p.rho + p.t)
    powers[:, : p.t] = 0
    selectors: Bytes = powers[:, np.maximum(exponents, 0)]
    return selectors
