"""How a call's items are laid out in requests: the cheapest way, by public values alone."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from starpir import limits
from starpir.errors import InputError
from starpir.scheme.bound import least_groups
from starpir.scheme.params import Params
from starpir.text import byte_size

# With two tables, placement fails too often unless there are very many groups.
_TABLES = (3, 4, 5)
# Scanning for a table of groups takes about as long as for this many single items.
_SCAN_FACTOR = 1.5
# Verifying a slot takes about as long as moving this many bytes to each node.
_SLOT_COST = 1000
# Less than this on each node is not worth asking the servers what they can do.
_LEAST_SAVING = 16 * limits.KIB


@dataclass(frozen=True)
class Layout:
    """One request, for `items` of the call's items, with `tables` tables of `groups` groups.

    A sweep has a `first` slot. It fetches the `groups` slots from there whatever the items are.
    """

    items: int
    tables: int
    groups: int = 1
    first: int | None = None


def largest_batch(params: Params, slots: int) -> int:
    """How many tables fit in one request, which without groups is the number of items."""
    per_item = params.S * params.L * slots
    if per_item > limits.MAX_QUERY_BYTES:
        raise InputError(
            f"With S={params.S} rounds and L={params.L} stripes, a query over {slots} slots takes "
            f"{byte_size(per_item)} per node; the limit is {byte_size(limits.MAX_QUERY_BYTES)}. "
            "Split the dataset, or choose other parameters with `starpir plan`."
        )
    return min(
        limits.MAX_BATCH, limits.MAX_ANSWER_ROWS // params.S, limits.MAX_QUERY_BYTES // per_item
    )


def most_groups(params: Params, slot_bytes: int) -> int:
    """How many groups fit in one grouped request, over all its tables."""
    answer = params.S * params.stripe_width(slot_bytes)
    if answer > limits.CHUNK_BYTES:
        return 0
    return min(limits.MAX_GROUPS, limits.MAX_GROUPED_ANSWER_BYTES // answer)


def traffic(
    params: Params, slots: int, slot_bytes: int, layouts: Sequence[Layout]
) -> tuple[int, int]:
    """The bytes of one node's queries and of its answers."""
    tables = sum(each.tables for each in layouts)
    groups = sum(each.tables * each.groups for each in layouts)
    return tables * params.S * params.L * slots, groups * params.S * params.stripe_width(slot_bytes)


def ungrouped(params: Params, slots: int, items: int) -> list[Layout]:
    """A query of its own for each item."""
    step = largest_batch(params, slots)
    sizes = (min(step, items - done) for done in range(0, items, step))
    return [Layout(size, size) for size in sizes]


def cheapest(params: Params, slots: int, slot_bytes: int, items: int) -> list[Layout]:
    def cost(layouts: list[Layout]) -> int:
        checked = sum(each.tables * each.groups for each in layouts)
        return sum(traffic(params, slots, slot_bytes, layouts)) + _SLOT_COST * checked

    plain = ungrouped(params, slots, items)
    if cost(plain) <= _LEAST_SAVING or items == 1:
        return plain
    best = min(_grouped(params, slots, slot_bytes, items), key=cost, default=plain)
    return best if cost(best) + _LEAST_SAVING <= cost(plain) else plain


def _grouped(params: Params, slots: int, slot_bytes: int, items: int) -> Iterator[list[Layout]]:
    if (room := most_groups(params, slot_bytes)) < 2:
        return
    fewest = -(-items // limits.MAX_TICKET_ITEMS)
    # Every request has an item, since a ticket costs one credit at least.
    if (sweeps := max(fewest, -(-slots // room))) <= items:
        # With one group it would be an ordinary request, which has room for one item alone.
        size = max(-(-slots // sweeps), 2)
        yield [
            Layout(part, 1, size, number * size)
            for number, part in enumerate(_evenly(items, sweeps))
        ]
    for tables in _TABLES:
        if tables <= largest_batch(params, slots) and (most := _most_items(tables, room, items)):
            parts = _evenly(items, -(-items // most))
            if parts[-1] > _SCAN_FACTOR * tables:
                yield [Layout(part, tables, least_groups(part, tables)) for part in parts]


@functools.lru_cache(maxsize=256)
def _most_items(tables: int, room: int, wanted: int) -> int:
    """Up to `wanted`, as many as can be placed in `room` groups."""
    items = min(wanted, limits.MAX_TICKET_ITEMS, room)
    while items and tables * least_groups(items, tables) > room:
        items = items * 7 // 8
    return items


def _evenly(total: int, parts: int) -> list[int]:
    return [total // parts + (number < total % parts) for number in range(parts)]
