"""Places each wanted slot in one of its groups, no two in one group.

This is matching by auction. A group's price never exceeds the number of moves that it takes to
free the group. In each round, every slot without a group takes its cheapest one, evicts whoever was
there, and raises the price to one more than that of its second choice.

A node can time the client. So repeated and placed slots go through the motions of every round, and
the rounds go on for a number that depends on public values alone and nearly always suffices.
"""

import itertools
import os
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from starpir.errors import InputError
from starpir.scheme.bound import LOG2_FAILURE_LIMIT, least_groups, log2_failure
from starpir.scheme.groups import SEED_BYTES, Grouping

Placed: TypeAlias = list[int | None]
"""Each group's slot, table after table, or None where the group is empty."""


def arrange(
    tables: int, groups: int, wanted: Sequence[int], random: Callable[[int], bytes] = os.urandom
) -> tuple[Grouping, Placed]:
    """A grouping with a fresh seed, and a placement in it. Leave the repeats in `wanted`."""
    if log2_failure(len(wanted), tables, groups) > LOG2_FAILURE_LIMIT:
        raise InputError(
            f"With {tables} tables of {groups} groups, the seed could tell of the {len(wanted)} "
            f"items. Use at least {least_groups(len(wanted), tables)} groups."
        )
    while True:
        grouping = Grouping(tables, groups, random(SEED_BYTES) if groups > 1 else b"")
        if (placed := place(grouping, wanted)) is not None:
            return grouping, placed


def place(grouping: Grouping, wanted: Sequence[int]) -> Placed | None:
    """Each distinct slot of `wanted` in one group. None only if there is no way to do that."""
    count, tables = len(wanted), grouping.tables
    everyone, ranks = np.arange(count), np.arange(tables)[:, None]
    # Each slot starts at another table, so that up to `tables` slots never compete.
    order = (ranks + everyone) % tables
    choices = order * grouping.groups + grouping.of_slots(wanted)[order, everyone]
    # Those who do not bid in a round bid for this spare group.
    nowhere = tables * grouping.groups
    prices = np.zeros(nowhere + 1, np.intp)
    holders = np.full(nowhere + 1, count)
    held = np.full(count, nowhere)
    waiting = distinct = _first_of_its_kind(wanted)
    least_rounds = _least_rounds(count, grouping)
    for done in itertools.count():
        if done >= least_rounds and not waiting.any():
            break
        costs = prices[choices] * tables + ranks
        price, rank = np.divmod(costs.min(axis=0), tables)
        # No way to a free group is this long, so there is none.
        if (waiting & (price >= count)).any():
            return None
        costs[rank, everyone] = count * tables
        bids = np.where(waiting, choices[rank, everyone], nowhere)
        holders[bids] = everyone
        won = np.where(holders[bids] == everyone, bids, nowhere)
        prices[won] = costs.min(axis=0) // tables + 1
        held = np.where(waiting, bids, held)
        waiting = distinct & (holders[held] != everyone)
    slots = [*wanted, None]
    return [slots[holder] for holder in holders[:nowhere].tolist()]


def _least_rounds(items: int, grouping: Grouping) -> int:
    """By simulation, twice what a placement takes or more. That grows as free groups get scarce."""
    if items <= grouping.tables:
        return 1
    total = grouping.tables * grouping.groups
    return min(items, 12 + 5 * total // max(total - items, 1))


def _first_of_its_kind(values: Sequence[int]) -> np.ndarray:
    numbers = np.array(values, np.int64)
    order = numbers.argsort()
    first = np.empty(len(numbers), bool)
    first[order] = np.diff(numbers[order], prepend=-1) != 0
    return first
