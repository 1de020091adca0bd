"""The paper's scheme, symbol by symbol, over any finite field. Slow, and the oracle in tests.

Axes, counted from 0, with coefficients from the constant term up:

    files    (M, L, k)        shares   (n, M, L)
    noise    (t, S, M, L)     queries  (n, S, M, L)
    mask     (k+t-1, S)       answers  (n, S)

A grouped request is one such query for each table. Each group of a table has an answer, and a mask,
of its own.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from starpir.errors import InputError, UnavailableError
from starpir.scheme.params import Params

# galois makes an array class for each field at run time.
Array: TypeAlias = Any


class Reference:
    """The scheme over GF(order). Node j evaluates at the element j mod order."""

    def __init__(self, params: Params, order: int = 256) -> None:
        import galois

        if order < params.n or not galois.is_prime_power(order):
            raise InputError(f"order must be a prime power of at least {params.n}, not {order}.")
        self.params = params
        self.GF: Any = galois.GF(order, compile="python-calculate")
        self.alpha = self.GF(np.arange(1, params.n + 1) % order)

    def powers(self, count: int) -> Array:
        """Shape (n, count): each node's α to the powers 0 to count-1."""
        return self.alpha[:, None] ** np.arange(count)

    def evaluate(self, polynomials: Array) -> Array:
        """Replace the first axis, of coefficients, by one of values at the nodes."""
        coefficients = self.GF(polynomials)
        values = self.powers(len(coefficients)) @ coefficients.reshape(len(coefficients), -1)
        return values.reshape(self.params.n, *coefficients.shape[1:])

    def encode(self, files: Array) -> Array:
        return self.evaluate(np.moveaxis(self.GF(files), -1, 0))

    def queries(self, index: int | Sequence[int], noise: Array) -> Array:
        """For one file, or for those placed in one table, which may be none."""
        p = self.params
        queries = self.evaluate(noise)
        for s, stripe in np.ndindex(p.S, p.L):
            exponent = (s + 1) * p.rho - stripe * p.k + p.t - 1
            if exponent >= p.t:
                for each in np.atleast_1d(index):
                    queries[:, s, each, stripe] += self.alpha**exponent
        return queries

    def answers(self, queries: Array, shares: Array, mask: Array | None = None) -> Array:
        p = self.params
        products = self.GF(queries) * self.GF(shares)[:, None]
        answers = products.reshape(p.n, p.S, -1).sum(axis=2)
        return answers if mask is None else answers + self.evaluate(mask)

    def grouped_answers(
        self, queries: Array, shares: Array, groups: Sequence[int], masks: Sequence[Array | None]
    ) -> list[Array]:
        """One table's answers, where file m is in `groups[m]` and each group has a mask or None."""
        members = np.equal.outer(range(len(masks)), groups).astype(int)
        return [
            self.answers(queries, self.GF(shares) * self.GF(member[:, None]), mask)
            for member, mask in zip(members, masks, strict=True)
        ]

    def decode(self, received: Sequence[Sequence[int | None]]) -> Array:
        """The file, shape (L, k), from answers in which None stands for silence."""
        p = self.params
        known = self.GF.Zeros(0)
        for s in range(p.S):
            nodes = [j for j in range(p.n) if received[j][s] is not None]
            word = self.GF([received[j][s] for j in nodes])
            if s:
                word -= self.powers(p.K + len(known))[nodes, p.K :] @ known
            response = self._berlekamp_welch(nodes, word)
            known = np.concatenate([response[p.noise_dimension :], known])
        return known.reshape(p.L, p.k)[::-1]

    def _berlekamp_welch(self, nodes: list[int], word: Array) -> Array:
        """Solve Q(α) = word·E(α) for a monic E of degree e. The response is then Q/E."""
        K = self.params.K
        e = (len(nodes) - K) // 2
        failure = UnavailableError("More answers are wrong or missing than b and r allow for.")
        if e < 0:
            raise failure
        powers = self.powers(K + e)[nodes]
        scaled = word[:, None] * powers[:, : e + 1]
        solution = self.GF.Zeros(K + 2 * e)
        for row in np.hstack([powers, -scaled[:, :e], scaled[:, e:]]).view(self.GF).row_reduce():
            for pivot in np.flatnonzero(row)[:1]:
                if pivot == len(solution):
                    raise failure
                solution[pivot] = row[-1]
        remainder = solution[: K + e]
        locator = np.concatenate([solution[K + e :], self.GF.Ones(1)])
        response = self.GF.Zeros(K)
        for i in reversed(range(K)):
            response[i] = remainder[i + e]
            remainder[i : i + e + 1] -= response[i] * locator
        if np.count_nonzero(remainder):
            raise failure
        return response
