"""t-private queries: a random polynomial of degree below t for every round, slot and stripe."""

import functools
import os
from collections.abc import Callable, Sequence

import numpy as np

from starpir import field
from starpir.errors import InputError
from starpir.field import Bytes
from starpir.scheme import mask
from starpir.scheme.params import Params, check_node


class Queries:
    """One request's queries for the slots at `indices`. Each request needs a new instance."""

    def __init__(
        self,
        params: Params,
        slots: int,
        indices: Sequence[int],
        random: Callable[[int], bytes] = os.urandom,
    ) -> None:
        if len(indices) == 0:
            raise InputError("A query needs at least one index.")
        if not all(0 <= index < slots for index in indices):
            raise InputError(f"Each index must be at least 0 and below {slots}, the slot count.")
        self._params = params
        self._indices = np.array(indices, np.intp)
        self._shape = (len(indices), params.S, slots, params.L)
        size = params.t * len(indices) * params.S * slots * params.L
        noise = random(size)
        if len(noise) != size:
            raise InputError(f"The random source gave {len(noise)} bytes, not {size}.")
        self._noise = np.frombuffer(noise, np.uint8).reshape(params.t, -1)

    def for_node(self, node: int) -> Bytes:
        """Shape (batch*S, slots, L), where row item*S + s is that item's round s."""
        p = self._params
        check_node(node, p.n)
        batch, _, slots, _ = self._shape
        query = field.matmul(mask.powers(node, p.t), self._noise).reshape(self._shape)
        query[np.arange(batch), :, self._indices] ^= _selector(p, node)
        return query.reshape(batch * p.S, slots, p.L)


@functools.lru_cache(maxsize=512)
def _selector(p: Params, node: int) -> Bytes:
    """Shape (S, L): the paper's monomials e_x at this node, which are zero for x below t."""
    exponents = np.arange(1, p.S + 1)[:, None] * p.rho - np.arange(p.L) * p.k + p.t - 1
    powers = field.vandermonde([node], p.S * p.rho + p.t)[0]
    powers[: p.t] = 0
    selector: Bytes = powers[np.maximum(exponents, 0)]
    return selector
