"""Splits a call into requests, by the number of its items and never by which they are."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

from starpir import limits
from starpir.engine import options as request_options
from starpir.engine.call import Call
from starpir.engine.tickets import Bill
from starpir.formats import sizes
from starpir.formats.manifest import Manifest, Mode
from starpir.formats.shape import Shape
from starpir.scheme import layout
from starpir.scheme.layout import Layout
from starpir.scheme.params import Params
from starpir.scheme.placement import Placed, arrange
from starpir.transport import calls


@dataclass(frozen=True)
class Cover:
    """The call hides among the `items` files of at most 2^`size_class` bytes."""

    size_class: int
    items: int


@dataclass(frozen=True)
class Targets:
    """For each item, its slot and the label that its key is derived from if it is sealed."""

    indices: Sequence[int]
    labels: Sequence[str]
    cover: Cover | None = None


@dataclass(frozen=True)
class Plan:
    """`answer_bytes` is what one node returns over all the requests."""

    manifest: Manifest
    params: Params
    slot_bytes: int
    layouts: list[Layout]
    answer_bytes: int
    bill: Bill | None

    def place(self, request: Layout, indices: Sequence[int]) -> tuple[Shape, Placed]:
        """A request's shape, with a fresh seed if it takes one, and the slot of each group."""
        placed: Placed = list(indices)
        seed = b""
        if request.first is not None:
            swept = range(request.first, request.first + request.groups)
            placed = [each if each < self.manifest.slot_count else None for each in swept]
        elif request.groups > 1:
            grouping, placed = arrange(request.tables, request.groups, indices)
            seed = grouping.seed
        narrowed = self.slot_bytes < self.manifest.slot_bytes
        shape = Shape.of(
            self.params, request.tables, self.slot_bytes, request.groups, seed, narrowed
        )
        return shape, placed


async def plan(call: Call, manifest: Manifest, targets: Targets) -> Plan:
    """Also allows the call time for its traffic, and notes how much to expect."""
    options, session, items = call.options, call.session, len(targets.indices)
    default_t = session.party.description.params.t
    params = request_options.trust(manifest, options, session.config, default_t)
    slots, slot_bytes = manifest.slot_count, manifest.slot_bytes
    if targets.cover:
        narrow = sizes.cover_bytes(targets.cover.size_class, params.k, manifest.seal is not None)
        slot_bytes = min(slot_bytes, narrow)

    layouts = layout.ungrouped(params, slots, items)
    if manifest.mode is not Mode.SYMMETRIC:
        cheapest = layout.cheapest(params, slots, slot_bytes, items)
        if cheapest != layouts and await call.servers_are_current(manifest):
            layouts = cheapest
    bill = None
    if manifest.masked and len(layouts) > 1:
        await call.require_credits(items)
        bill = Bill(os.urandom(limits.BILL_ID_BYTES), items)

    upload, download = layout.traffic(params, slots, slot_bytes, layouts)
    if options.get("timeout") is None:
        seconds = params.n * (upload + download) / limits.SLOW_TRANSFER_RATE
        seconds += items / limits.SLOW_UNSEALING_RATE if manifest.seal else 0
        call.deadline = calls.Deadline(call.deadline.at + seconds)
    asked = params.K if options.get("thrifty") else params.n
    call.stats.expected = call.stats.downloaded + download * asked
    return Plan(manifest, params, slot_bytes, layouts, download, bill)
