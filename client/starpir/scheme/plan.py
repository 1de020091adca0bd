"""What each choice of k costs, and which one to take."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

from starpir.errors import InputError
from starpir.limits import MAX_CONTENT_BYTES, MAX_PLANNED_KEYS, MAX_QUERY_BYTES, MAX_SLOTS, MIB
from starpir.scheme import buckets, layout
from starpir.scheme.buckets import SLOT_OVERHEAD
from starpir.scheme.params import Params

_TRAFFIC_SLACK = 2

# From the fullest bucket's bytes, and whether the buckets are sized for batches.
Headroom = Callable[[int, bool], int]


@dataclass(frozen=True)
class Data:
    """`records` items of `record_size` bytes. If uneven, give the largest and the `total`."""

    records: int
    record_size: int
    total: int | None = None

    def __post_init__(self) -> None:
        if not 1 <= self.records <= MAX_SLOTS:
            raise InputError(f"A dataset has 1 to {MAX_SLOTS} records, not {self.records}.")
        if not 0 <= self.record_size <= MAX_CONTENT_BYTES:
            raise InputError(
                f"A record has 0 to {MAX_CONTENT_BYTES} bytes, not {self.record_size}."
            )


@dataclass(frozen=True)
class Table:
    """A sealed table has `headroom`: each bucket is padded to that much more than the fullest."""

    spread: buckets.Spread
    headroom: Headroom | None = None
    probes: int = 1


@dataclass(frozen=True)
class Cost:
    """One node's part, in bytes, in one call.

    `query` is the upload for one slot, and `single` all traffic of a call for one file or key.
    """

    slots: int
    slot_bytes: int
    share: int
    scanned: int
    query: int
    single: int
    upload: int
    download: int


@dataclass(frozen=True)
class Choice:
    params: Params
    cost: Cost | None

    @property
    def storage_overhead(self) -> Fraction:
        """What all nodes store, over the data's size."""
        return Fraction(self.params.n, self.params.k)

    @property
    def scan_work(self) -> Fraction:
        """One node's multiplications per retrieval, over the data's size."""
        return Fraction(self.params.S, self.params.k)

    @property
    def thrifty_rate(self) -> Fraction:
        return Fraction(self.params.rho, self.params.K)

    @property
    def within_limits(self) -> bool:
        return self.cost is None or self.cost.query <= MAX_QUERY_BYTES


@dataclass(frozen=True)
class Plan:
    choices: tuple[Choice, ...]
    recommended: Choice
    reason: str


def traffic(params: Params, slots: int, slot_bytes: int) -> tuple[int, int]:
    """The bytes of one node's query and of its answer, for one item."""
    return layout.traffic(params, slots, slot_bytes, [layout.Layout(1, 1)])


def plan(
    n: int,
    t: int,
    b: int,
    r: int,
    data: Data | Table | None = None,
    k: int | None = None,
    batch: int = 1,
) -> Plan:
    """Every feasible k, or just the given one. Without `data`, records are taken to be large."""
    if not 1 <= batch <= MAX_PLANNED_KEYS:
        raise InputError(f"A batch has 1 to {MAX_PLANNED_KEYS:,} keys or files, not {batch}.")
    first = Params(n, 1 if k is None else k, t, b, r)
    feasible = range(1, first.rho + 1) if k is None else [k]
    sets = (Params(n, each, t, b, r) for each in feasible)
    choices = tuple(Choice(each, cost_of(each, data, batch) if data else None) for each in sets)
    usable = [choice for choice in choices if choice.within_limits]
    if not usable:
        raise InputError(
            f"With {'any k' if k is None else f'k = {k}'}, a node's query would exceed the limit "
            f"of {MAX_QUERY_BYTES // MIB} MiB. Pack the data into fewer, larger records, or "
            "choose n and k so that k equals n-k-t-2b-r+1, which gives the smallest queries."
        )
    if len(usable) == 1:
        reason = "it is the only choice that works" if k is None else "it is the k you gave"
        return Plan(choices, usable[0], reason)
    least = min(map(_traffic, usable))
    best = min(
        (choice for choice in usable if _traffic(choice) <= _TRAFFIC_SLACK * least),
        key=lambda choice: (choice.scan_work, choice.storage_overhead),
    )
    reason = (
        f"its traffic is {float(_traffic(best) / least):.2f} times the least possible, and no "
        f"choice within {_TRAFFIC_SLACK} times the least needs less scan work"
    )
    return Plan(choices, best, reason)


def cost_of(params: Params, data: Data | Table, batch: int) -> Cost:
    """A call for `batch` files or keys. A table's buckets are sized for such calls."""
    items, total = batch, None
    if isinstance(data, Table):
        items *= data.probes
        slots = buckets.choose(data.spread, params, padded=bool(data.headroom), items=items)
        longest = data.spread.fullest(slots)
        longest += data.headroom(longest, batch > 1) if data.headroom else 0
        total = None if data.headroom else data.spread.total
    else:
        slots, longest, total = data.records, data.record_size, data.total
    slot_bytes = longest + SLOT_OVERHEAD
    share = slots * -(-slot_bytes // params.k)
    if total is not None:
        share = (total + slots * SLOT_OVERHEAD) // params.k
    query, answer = traffic(params, slots, slot_bytes)
    requests = [layout.Layout(items, items)]
    if query <= MAX_QUERY_BYTES:
        requests = layout.cheapest(params, slots, slot_bytes, items)
    scanned = sum(each.tables for each in requests) * params.S * share
    single = items // batch * (query + answer)
    moved = layout.traffic(params, slots, slot_bytes, requests)
    return Cost(slots, slot_bytes, share, scanned, query, single, *moved)


def _traffic(choice: Choice) -> Fraction:
    if choice.cost is None:
        return 1 / choice.params.rate
    return Fraction(choice.cost.upload + choice.cost.download)
