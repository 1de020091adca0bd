"""How many buckets a table gets. More make a larger query, and fewer a larger answer."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from starpir import limits
from starpir.scheme import layout
from starpir.scheme.params import Params

SLOT_OVERHEAD = 72
# The bytes of a table's rows are counted in this many equal ranges of the hash.
CELL_BITS = 20

_MAX_BUCKETS = 1 << 18
# Above this count, the cells give a bucket's size well only if a whole number of them make one.
_ANY_COUNT = 1 << 15
# Padding may make a sealed table this many times its size, or a small one this large.
_MOST_PADDED = 4
_SMALL_TABLE_BYTES = limits.MIB
# A batch may cost this much more than the least, if that makes a single key cheaper.
_BATCH_SLACK = 1.02


@dataclass(frozen=True)
class Spread:
    """How a table of `total` bytes falls into buckets: `fullest(count)` is the largest's bytes."""

    total: int
    fullest: Callable[[int], int]

    @classmethod
    def counted(cls, cells: NDArray[np.int64]) -> Self:
        running = np.concatenate([[0], np.cumsum(cells)])

        def fullest(buckets: int) -> int:
            return int(np.diff(running[np.arange(buckets + 1) * len(cells) // buckets]).max())

        return cls(int(running[-1]), fullest)

    @classmethod
    def expected(cls, rows: int, size: int) -> Self:
        """For rows of one size, each with a key of its own."""
        return cls(rows * size, lambda buckets: size * _likely_fullest(rows, buckets))


def even_count(total: int, params: Params) -> float:
    """The best count for single keys, if all buckets were of one size."""
    return max(math.sqrt(total / params.k) / params.L, 1)


def choose(spread: Spread, params: Params, *, padded: bool = False, items: int = 1) -> int:
    """The count that makes a call for `items` buckets smallest."""
    most = min(_MAX_BUCKETS, limits.MAX_QUERY_BYTES // (params.S * params.L))
    most = min(most, round(8 * math.sqrt(items) * even_count(spread.total, params)))
    counts = {round(2 ** (step / 16)) for step in range(16 * most.bit_length())}
    counts = {each for each in counts if each <= _ANY_COUNT or each.bit_count() == 1}
    fullest = {count: spread.fullest(count) for count in sorted(counts) if count <= max(most, 1)}
    room = max(_MOST_PADDED * spread.total, _SMALL_TABLE_BYTES) if padded else math.inf

    def cost(count: int, wanted: int) -> int:
        sizes = count, fullest[count] + SLOT_OVERHEAD
        return sum(layout.traffic(params, *sizes, layout.cheapest(params, *sizes, wanted)))

    def best(among: list[int], wanted: int) -> int:
        costs = {count: cost(count, wanted) for count in among}
        bearable = _BATCH_SLACK * min(costs.values())
        return min((each for each in among if costs[each] <= bearable), key=lambda c: cost(c, 1))

    allowed = [count for count in fullest if count * fullest[count] <= room]
    # A sweep of a few huge buckets saves little, and each key would be sought in a whole one.
    fewest = best(allowed, 1)
    return best([count for count in allowed if count >= fewest], items)


def _likely_fullest(rows: int, buckets: int) -> int:
    """Each bucket's number of rows is taken to be Poisson.

    Where many counts are tried, the one chosen is a lucky one: about the best of six.
    """
    rarity = math.log(6 if buckets <= _ANY_COUNT else 2)
    mean = rows / buckets
    if buckets == 1 or mean > 10_000:
        return min(rows, round(mean + math.sqrt(2 * mean * math.log(buckets))))
    count, tail = round(mean + 12 * math.sqrt(mean) + 20), 0.0
    while count > 1:
        tail += math.exp(count * math.log(mean) - mean - math.lgamma(count + 1))
        if buckets * tail > rarity:
            break
        count -= 1
    return min(count, rows)
