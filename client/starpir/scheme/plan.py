"""What each choice of k costs, and which one to take."""

from dataclasses import dataclass
from fractions import Fraction

from starpir.errors import InputError
from starpir.limits import MAX_CONTENT_BYTES, MAX_QUERY_BYTES, MAX_SLOTS, MIB
from starpir.scheme.buckets import SLOT_OVERHEAD
from starpir.scheme.params import Params

_TRAFFIC_SLACK = 2


@dataclass(frozen=True)
class Data:
    """`records` items of `record_size` bytes. For uneven items, give the largest."""

    records: int
    record_size: int

    def __post_init__(self) -> None:
        if not 1 <= self.records <= MAX_SLOTS:
            raise InputError(f"A dataset has 1 to {MAX_SLOTS} records, not {self.records}.")
        if not 0 <= self.record_size <= MAX_CONTENT_BYTES:
            raise InputError(
                f"A record has 0 to {MAX_CONTENT_BYTES} bytes, not {self.record_size}."
            )


@dataclass(frozen=True)
class Cost:
    """One node's part, in bytes, in retrieving one item."""

    share: int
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
        return self.cost is None or self.cost.upload <= MAX_QUERY_BYTES


@dataclass(frozen=True)
class Plan:
    choices: tuple[Choice, ...]
    recommended: Choice
    reason: str


def traffic(params: Params, slots: int, slot_bytes: int) -> tuple[int, int]:
    """The bytes of one node's query and of its answer, for one item."""
    return params.S * params.L * slots, params.S * params.stripe_width(slot_bytes)


def plan(n: int, t: int, b: int, r: int, data: Data | None = None, k: int | None = None) -> Plan:
    """Every feasible k, or just the given one. Without `data`, records are taken to be large."""
    first = Params(n, 1 if k is None else k, t, b, r)
    feasible = range(1, first.rho + 1) if k is None else [k]
    choices = tuple(_choice(Params(n, each, t, b, r), data) for each in feasible)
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


def _choice(params: Params, data: Data | None) -> Choice:
    if data is None:
        return Choice(params, None)
    slot_bytes = data.record_size + SLOT_OVERHEAD
    share = data.records * -(-slot_bytes // params.k)
    return Choice(params, Cost(share, *traffic(params, data.records, slot_bytes)))


def _traffic(choice: Choice) -> Fraction:
    if choice.cost is None:
        return 1 / choice.params.rate
    return Fraction(choice.cost.upload + choice.cost.download)
