"""The parameters (n, k, t, b, r) and the sizes that follow from them."""

import functools
import math
from dataclasses import astuple, dataclass, replace
from fractions import Fraction

from starpir.errors import InputError
from starpir.limits import MAX_NODES

_LOWEST = {"n": 2, "k": 1, "t": 1, "b": 0, "r": 0}
_RULE = f"n > k+t+2b+r-1 with k >= 1, t >= 1, b >= 0, r >= 0 and n <= {MAX_NODES}"


@dataclass(frozen=True)
class Params:
    """n nodes store 1/k of the data each; t may collude, b may lie and r may stay silent."""

    n: int
    k: int
    t: int
    b: int
    r: int

    def __post_init__(self) -> None:
        given = {name: getattr(self, name) for name in _LOWEST}
        for name, value in given.items():
            if not isinstance(value, int) or isinstance(value, bool):
                raise InputError(f"{name} must be an integer, not {value!r}.")
        for name, value in given.items():
            if value < _LOWEST[name]:
                raise _impossible(given, f"{name} is {value}")
        if self.n > MAX_NODES:
            raise _impossible(given, f"n is {self.n}")
        if self.rho < 1:
            raise _impossible(given, f"{self.n} > {self.n - self.rho} is false")

    @staticmethod
    @functools.lru_cache(maxsize=256, typed=True)
    def of(n: int, k: int, t: int, b: int, r: int) -> "Params":
        """A shared instance, for code that runs with every request."""
        return Params(n, k, t, b, r)

    def __str__(self) -> str:
        return f"(n,k,t,b,r) = ({','.join(map(str, astuple(self)))})"

    @functools.cached_property
    def spare(self) -> int:
        """How many nodes a retrieval can do without."""
        return 2 * self.b + self.r

    @functools.cached_property
    def K(self) -> int:
        """How many honest answers determine a slot."""
        return self.n - self.spare

    @functools.cached_property
    def noise_dimension(self) -> int:
        """How many low coefficients of an answer hold other files and the mask."""
        return self.k + self.t - 1

    @functools.cached_property
    def rho(self) -> int:
        """Symbols of the wanted file per round."""
        return self.K - self.noise_dimension

    @functools.cached_property
    def L(self) -> int:
        """Stripes per file."""
        return math.lcm(self.rho, self.k) // self.k

    @functools.cached_property
    def S(self) -> int:
        """Rounds per retrieval."""
        return math.lcm(self.rho, self.k) // self.rho

    @functools.cached_property
    def rate(self) -> Fraction:
        """The file's size over the download from the n-r nodes that answer."""
        return Fraction(self.rho, self.n - self.r)

    def stripe_width(self, slot_bytes: int) -> int:
        """Columns per stripe, which is also the bytes that a node returns per round."""
        return -(-slot_bytes // (self.k * self.L))

    def padded_bytes(self, slot_bytes: int) -> int:
        return self.L * self.k * self.stripe_width(slot_bytes)


def check_node(node: int, n: int = MAX_NODES) -> None:
    if not 1 <= node <= n:
        raise InputError(f"Nodes are numbered 1 to {n}, and there is no node {node}.")


def _nearest(given: dict[str, int]) -> Params:
    """Gives up storage efficiency first, then adds nodes, and weakens a guarantee last."""
    n, k, t, b, r = (max(given[name], lowest) for name, lowest in _LOWEST.items())
    t = min(t, MAX_NODES - 1)
    b = min(b, (MAX_NODES - 1 - t) // 2)
    r = min(r, MAX_NODES - 1 - t - 2 * b)
    n = min(max(n, 1 + t + 2 * b + r), MAX_NODES)
    return Params(n, min(k, n - t - 2 * b - r), t, b, r)


def _impossible(given: dict[str, int], cause: str) -> InputError:
    nearest = _nearest(given)
    values = ",".join(map(str, given.values()))
    message = (
        f"(n,k,t,b,r) = ({values}) is impossible: the scheme needs {_RULE}, but {cause}. "
        f"The nearest set that works is {nearest}."
    )
    extra = given["k"] - nearest.k
    if extra > 0 and nearest.n + extra <= MAX_NODES:
        larger = replace(nearest, n=nearest.n + extra, k=given["k"])
        message += f" To keep k, use {larger.n} nodes."
    return InputError(message)
