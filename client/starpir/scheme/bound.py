"""How many groups it takes for a placement to fail so rarely that a new seed tells nothing.

By Hall's theorem, B slots have no placement only if some s+1 of them have all their groups among
some s. With h tables and G groups in all, the chance of that is at most the sum of

    C(B, s+1) · C(G, s) · (s/G)^(h·(s+1))      over s = h … B-1
"""

import functools
import math

from starpir.errors import InputError

LOG2_FAILURE_LIMIT = -40


def log2_failure(items: int, tables: int, groups: int) -> float:
    """The bound's logarithm, for up to `items` distinct slots. Minus infinity if none can fail."""
    if min(items, tables, groups) < 1:
        raise InputError(
            f"items, tables and groups must be at least 1, not {items}, {tables} and {groups}."
        )
    if items <= tables:
        return -math.inf
    if items > tables * groups:
        return 0.0
    import numpy as np

    total = float(tables * groups)
    s = np.arange(1.0, items)
    # From s-1 to s, the two binomials grow by these factors.
    ways = math.log2(items) + np.cumsum(np.log2((items - s) / (s + 1) * (total - s + 1) / s))
    terms = (ways + tables * (s + 1) * np.log2(s / total))[tables - 1 :]
    largest = terms.max()
    # Smaller terms are lost in the sum, and slow to compute.
    return float(largest + np.log2(np.exp2(terms[terms > largest - 80] - largest).sum()))


@functools.lru_cache(maxsize=1024)
def least_groups(items: int, tables: int) -> int:
    """The fewest groups in a table with which the bound is at most 2^-40."""

    def enough(groups: int) -> bool:
        return log2_failure(items, tables, groups) <= LOG2_FAILURE_LIMIT

    low, high = 0, 1
    while not enough(high):
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high
