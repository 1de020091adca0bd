"""A retrieval, in the steps of docs/protocol.md. The sixth, opening, is left to the results."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

from starpir.engine import options as request_options
from starpir.engine import planning
from starpir.engine.cache import CachedVersion
from starpir.engine.call import Call, CallStats
from starpir.engine.planning import Cover, Targets
from starpir.engine.request import Request
from starpir.engine.session import Session
from starpir.formats.manifest import VerifiedManifest
from starpir.formats.slot import VerifiedSlot
from starpir.transport import answers, calls
from starpir.transport.fanout import ask_all
from starpir.transport.faults import Cause, Fault
from starpir.transport.holdings import get_manifest

# An audit may use all its time in waiting. Decoding then gets this part of it again.
_AUDIT_DECODING = 0.25


@dataclass(frozen=True)
class Retrieved:
    """One slot for each target and, if they are sealed, one key."""

    manifest: VerifiedManifest
    slots: list[VerifiedSlot]
    keys: list[bytes] | None = field(repr=False)
    cover: Cover | None
    stats: CallStats
    seconds: float


@dataclass(frozen=True)
class _Attempt:
    manifest: VerifiedManifest
    targets: Targets
    requests: list[Request]


Locate = Callable[[Call, CachedVersion], Awaitable[Targets]]


async def retrieve(
    session: Session, dataset: str, locate: Locate, options: request_options.Options
) -> Retrieved:
    request_options.check(options)
    if options.get("audit"):
        call, done = await _audit(session, dataset, locate, options)
    else:
        call = Call(session, dataset, options)
        # 1. Choose a version.
        done = await call.on_newest(lambda version: _attempt(call, version, locate), reuse=True)
        session.shun([*call.stats.lying, *call.stats.faults, *call.stats.stragglers])
    if progress := options.get("progress"):
        progress(call.stats.expected, call.stats.expected)
    verified = {index: slot for each in done.requests for index, slot in each.slots.items()}
    return Retrieved(
        manifest=done.manifest,
        slots=[verified[index] for index in done.targets.indices],
        keys=[key for each in done.requests for key in each.keys] or None,
        cover=done.targets.cover,
        stats=call.stats,
        seconds=time.monotonic() - call.started,
    )


async def _attempt(call: Call, version: CachedVersion, locate: Locate) -> _Attempt:
    manifest, audit = version.manifest, bool(call.options.get("audit"))
    # 2. Find the slots.
    targets = await locate(call, version)
    history = await call.history(version)
    plan = await planning.plan(call, manifest.value, targets)
    # An audit holds the answers of all its requests at once.
    held = plan.params.n * plan.answer_bytes // (1 if audit else max(len(plan.layouts), 1))
    # Every request's decoded slots are kept until the call ends.
    held += plan.params.rho * plan.answer_bytes if len(plan.layouts) > 1 else 0
    allocate = answers.allocator(held, call.session.config.spool)
    requests, done = [], 0
    for number, layout in enumerate(plan.layouts):
        part, done = slice(done, done + layout.items), done + layout.items
        # 3. Build the queries.
        indices = targets.indices[part]
        request = await Request.build(call, manifest, history, plan, layout, indices, allocate)
        # 4. Buy a ticket, and the keys of sealed items.
        if manifest.value.masked:
            await request.buy_ticket(targets.labels[part], plan.bill)
        # 5. Send the queries, decode the answers and verify the slots.
        if audit:
            # A hung node must not use up the time of the requests that are still to come.
            left = len(plan.layouts) - number
            await request.gather_all(call.deadline.left / (left + (left > 1)))
        else:
            await request.gather_until_verified()
        requests.append(request)
    return _Attempt(manifest, targets, requests)


async def _audit(
    session: Session, dataset: str, locate: Locate, options: request_options.Options
) -> tuple[Call, _Attempt]:
    """Hangs up before it decodes, so that no server can tell whether the result verified."""
    async with session.separate_channels() as channels:
        call = Call(session, dataset, options, channels)
        forgers = asyncio.create_task(_forgers(call))
        try:
            done = await call.on_newest(lambda version: _attempt(call, version, locate))
            call.stats.faults |= await forgers
        finally:
            await calls.cancel(forgers)
    session.shun(call.stats.faults)
    further = _AUDIT_DECODING * (call.deadline.at - call.started)
    deadline = calls.Deadline.after(max(call.deadline.left, further))
    for request in done.requests:
        await request.verify_gathered(deadline)
    return call, done


async def _forgers(call: Call) -> dict[int, Fault]:
    """Choosing a version stops at the first replies; an audit reads everyone's manifest."""
    deadline = call.deadline
    fanout = await ask_all(
        call.channels.party.description.numbers,
        lambda node: get_manifest(call.channels, node, call.dataset, deadline),
        deadline,
    )
    return {node: each for node, each in fanout.faults.items() if each.cause is Cause.WRONG}
