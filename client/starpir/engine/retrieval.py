"""A retrieval, in the steps of docs/protocol.md. The sixth, opening, is left to the results."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field

from starpir import limits
from starpir.engine import options as request_options
from starpir.engine.cache import CachedVersion
from starpir.engine.call import Call, CallStats
from starpir.engine.request import Request
from starpir.engine.session import Session
from starpir.formats.manifest import VerifiedManifest
from starpir.formats.shape import Shape, largest_batch
from starpir.formats.slot import VerifiedSlot
from starpir.transport import answers, calls
from starpir.transport.fanout import ask_all
from starpir.transport.faults import Cause, Fault
from starpir.transport.holdings import get_manifest

# An audit may use all its time in waiting. Decoding then gets this part of it again.
_AUDIT_DECODING = 0.25


@dataclass(frozen=True)
class Targets:
    """For each item, its slot and the label that its key is derived from if it is sealed."""

    indices: Sequence[int]
    labels: Sequence[str]


@dataclass(frozen=True)
class Retrieved:
    """One slot for each target and, if they are sealed, one key."""

    manifest: VerifiedManifest
    slots: list[VerifiedSlot]
    keys: list[bytes] | None = field(repr=False)
    stats: CallStats
    seconds: float


Locate = Callable[[Call, CachedVersion], Awaitable[Targets]]


async def retrieve(
    session: Session, dataset: str, locate: Locate, options: request_options.Options
) -> Retrieved:
    request_options.check(options)
    if options.get("audit"):
        call, manifest, requests = await _audit(session, dataset, locate, options)
    else:
        call = Call(session, dataset, options)
        # 1. Choose a version.
        manifest, requests = await call.on_newest(lambda v: _attempt(call, v, locate), reuse=True)
        session.shun([*call.stats.lying, *call.stats.faults, *call.stats.stragglers])
    if progress := options.get("progress"):
        progress(call.stats.expected, call.stats.expected)
    slots = [slot for request in requests for slot in request.slots]
    keys = [key for request in requests for key in request.keys] if manifest.value.seal else None
    return Retrieved(manifest, slots, keys, call.stats, time.monotonic() - call.started)


async def _attempt(
    call: Call, version: CachedVersion, locate: Locate
) -> tuple[VerifiedManifest, list[Request]]:
    manifest, audit = version.manifest, bool(call.options.get("audit"))
    # 2. Find the slots.
    targets = await locate(call, version)
    shapes = _shapes(call, manifest, len(targets.indices))
    # An audit holds every answer of the call at once.
    allocate = answers.allocator(shapes if audit else shapes[:1], call.session.config.spool)
    requests, done = [], 0
    for number, shape in enumerate(shapes):
        part, done = slice(done, done + shape.batch), done + shape.batch
        # 3. Build the queries.
        request = await Request.build(call, manifest, shape, targets.indices[part], allocate)
        # 4. Buy a ticket, and the keys of sealed items.
        if manifest.value.masked:
            await request.buy_ticket(targets.labels[part])
        # 5. Send the queries, decode the answers and verify the slots.
        if audit:
            # A hung node must not use up the time of the requests that are still to come.
            left = len(shapes) - number
            await request.gather_all(call.deadline.left / (left + (left > 1)))
        else:
            await request.gather_until_verified()
        requests.append(request)
    return manifest, requests


async def _audit(
    session: Session, dataset: str, locate: Locate, options: request_options.Options
) -> tuple[Call, VerifiedManifest, list[Request]]:
    """Hangs up before it decodes, so that no server can tell whether the result verified."""
    async with session.separate_channels() as channels:
        call = Call(session, dataset, options, channels)
        forgers = asyncio.create_task(_forgers(call))
        try:
            manifest, requests = await call.on_newest(lambda v: _attempt(call, v, locate))
            call.stats.faults |= await forgers
        finally:
            await calls.cancel(forgers)
    session.shun(call.stats.faults)
    further = _AUDIT_DECODING * (call.deadline.at - call.started)
    deadline = calls.Deadline.after(max(call.deadline.left, further))
    for request in requests:
        await request.verify_gathered(deadline)
    return call, manifest, requests


def _shapes(call: Call, manifest: VerifiedManifest, items: int) -> list[Shape]:
    """The call's requests. Also allows the call time for them, and notes what to expect."""
    value, options, session = manifest.value, call.options, call.session
    params = request_options.trust(
        value, options, session.config, session.party.description.params.t
    )
    step = largest_batch(params, value.slot_count)
    shapes = [
        Shape(params, min(step, items - at), value.slot_bytes) for at in range(0, items, step)
    ]
    download = sum(shape.rows * shape.columns for shape in shapes)
    if options.get("timeout") is None:
        traffic = params.n * (download + sum(each.query_bytes(value.slot_count) for each in shapes))
        call.deadline = calls.Deadline(call.deadline.at + traffic / limits.SLOW_TRANSFER_RATE)
    asked = params.K if options.get("thrifty") else params.n
    call.stats.expected = call.stats.downloaded + download * asked
    return shapes


async def _forgers(call: Call) -> dict[int, Fault]:
    """Choosing a version stops at the first replies; an audit reads everyone's manifest."""
    deadline = call.deadline
    fanout = await ask_all(
        call.channels.party.description.numbers,
        lambda node: get_manifest(call.channels, node, call.dataset, deadline),
        deadline,
    )
    return {node: each for node, each in fanout.faults.items() if each.cause is Cause.WRONG}
