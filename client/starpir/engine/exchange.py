"""One request to each node: queries out, answers in, slots verified."""

import asyncio
import os
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from starpir.background import offload
from starpir.engine import tickets
from starpir.engine.batch import Batch
from starpir.engine.roster import Roster
from starpir.field import Bytes
from starpir.formats import ticket
from starpir.formats.manifest import VerifiedManifest
from starpir.formats.shape import Shape
from starpir.formats.slot import VerifiedSlot
from starpir.scheme.decode import Progress
from starpir.scheme.query import Queries
from starpir.transport import answers, calls
from starpir.transport.beacon import BeaconCaller
from starpir.transport.channels import Channels
from starpir.transport.fanout import Fanout
from starpir.transport.faults import Cause, Fault, too_many
from starpir.v1 import storage_pb2 as pb
from starpir.v1.manifest_pb2 import SignedManifest

Result = TypeVar("Result")

# Once a retrieval is lost, the other nodes get this long to show why.
_EXPLAIN_SECONDS = 0.5


@dataclass
class Tally:
    """What the requests of one call have cost, and who failed in them."""

    uploaded: int = 0
    downloaded: int = 0
    useful: int = 0
    expected: int = 0
    lying: set[int] = field(default_factory=set)
    suspect: set[int] = field(default_factory=set)
    faults: dict[int, Fault] = field(default_factory=dict)
    # Asked by a thrifty request and overtaken: not faulty, but better left out next time.
    stragglers: set[int] = field(default_factory=set)


@dataclass(frozen=True)
class Terms:
    """Everything about a request that does not depend on its items."""

    channels: Channels
    beacon: BeaconCaller
    manifest: VerifiedManifest
    deadline: calls.Deadline
    audit: bool
    thrifty: bool
    shunned: Collection[int]
    spool: Path | None
    tally: Tally
    # Each takes a version said to be newer. `move_to` also ends the request by raising; it is
    # absent once the call has to keep to this version.
    learn: Callable[[SignedManifest], object]
    move_to: Callable[[SignedManifest], None] | None
    on_progress: Callable[[int, int], None] | None
    # The part of the remaining time for which an audit waits.
    audit_share: float = 1


@dataclass(frozen=True)
class Fetched:
    slot: VerifiedSlot
    key: bytes | None = field(repr=False)


class Exchange:
    def __init__(self, terms: Terms, shape: Shape, queries: Queries) -> None:
        self._terms = terms
        self._shape = shape
        self._queries = queries
        self._allocate = answers.allocator(shape, terms.spool)
        self._query_bytes = shape.query_bytes(terms.manifest.value.slot_count)
        self._salts: dict[int, bytes] = {}
        self._purchase: tickets.Purchase | None = None

    @classmethod
    async def run(
        cls, terms: Terms, shape: Shape, indices: Sequence[int], labels: Sequence[str]
    ) -> list[Fetched]:
        """`labels` are the names or keys that sealed items are keyed by."""
        value = terms.manifest.value
        queries = await offload(
            shape.query_bytes(value.slot_count),
            lambda: Queries(shape.params, value.slot_count, indices),
        )
        self = cls(terms, shape, queries)
        out = self._allocate(shape.batch, shape.params.padded_bytes(shape.slot_bytes))
        keys = await self._pay(labels) if value.masked else []
        publisher = terms.channels.party.description.publisher_key
        batch = Batch(publisher, value.version, shape, indices, out)
        try:
            await self._gather(batch)
        finally:
            batch.close()
        terms.tally.useful += out.size
        return [Fetched(slot, keys[at] if keys else None) for at, slot in enumerate(batch.slots)]

    async def _pay(self, labels: Sequence[str]) -> list[bytes]:
        terms, n = self._terms, self._shape.params.n
        self._salts = {node: os.urandom(ticket.SALT_BYTES) for node in range(1, n + 1)}

        def commit() -> list[bytes]:
            return [
                ticket.commit(salt, self._queries.for_node(node).reshape(-1).data)
                for node, salt in self._salts.items()
            ]

        commitments = await offload(n * self._query_bytes, commit)
        self._purchase = tickets.Purchase(terms.channels, terms.beacon, terms.deadline)
        return await self._purchase.buy(
            terms.manifest, self._shape, commitments, labels, terms.move_to
        )

    async def _gather(self, batch: Batch) -> None:
        terms, tally = self._terms, self._terms.tally
        async with Fanout(self._ask, terms.deadline) as fanout:
            await self._until_verified(fanout, batch)
            if terms.audit:
                await fanout.finish(terms.audit_share * terms.deadline.left)
                await fanout.give_up()
            elif terms.thrifty:
                tally.stragglers.update(fanout.pending)
        # The stragglers are cancelled by now, so no node can time what follows.
        _feed(batch, fanout)
        silent = [node for node, fault in fanout.faults.items() if fault.cause is not Cause.WRONG]
        lying, suspect = await self._decode(lambda: batch.blame(silent))
        tally.lying |= lying
        tally.suspect |= suspect
        tally.faults |= fanout.faults

    async def _until_verified(self, fanout: Fanout[Bytes], batch: Batch) -> None:
        terms, params = self._terms, self._shape.params
        roster = Roster(fanout, params, terms.deadline.left, terms.thrifty, terms.shunned)
        refused = 0
        while True:
            refused = 0 if _feed(batch, fanout) else refused
            enough = len(batch.nodes) >= params.K
            progress = await self._decode(batch.step) if enough else Progress.WAITING
            if progress is Progress.DONE:
                return
            if not terms.deadline.left or roster.hopeless:
                break
            if progress is Progress.MORE:
                refused += 1
                # One more answer is then cheaper than a long search.
                if refused > params.K:
                    roster.reinforce()
                await (fanout.wait(0) if fanout.pending else asyncio.sleep(0))
                continue
            pause = roster.reinforce()
            if fanout.pending:
                await fanout.wait(pause)
            elif pause is not None:
                await asyncio.sleep(min(pause, terms.deadline.left))
            else:
                # Raises if it was the search's budget that ran out.
                batch.step(final=True)
                break
        await fanout.finish(_EXPLAIN_SECONDS)
        if len(batch.nodes) < params.K:
            what = f"Too many nodes failed: {params.K} of {params.n} must answer"
        elif progress is Progress.MORE:
            what = "The time ran out in the search for answers that verify; raise the timeout"
        else:
            what = f"The answers of {len(batch.nodes)} nodes do not verify: more than "
            what += f"{params.spare} nodes are lying or down"
            what += ", or the beacon's masks are wrong" if self._purchase else ""
        raise too_many(fanout.faults, what, params.spare)

    async def _decode(self, work: Callable[[], Result]) -> Result:
        return await offload(self._shape.batch * (self._shape.slot_bytes + 50_000), work)

    async def _ask(self, node: int) -> Bytes:
        """Asking again sends the same bytes."""
        terms, tally = self._terms, self._terms.tally
        query = await offload(self._query_bytes, lambda: self._queries.for_node(node))
        first = pb.AnswerRequest(
            manifest=terms.manifest.message(),
            shape=self._shape.message(),
            ticket=await self._purchase.ticket() if self._purchase else None,
            salt=self._salts.get(node, b""),
        )
        stub = terms.channels.node(node, answers.AnswerStub)
        call = stub.start(first, query, self._shape, terms.deadline.left)
        assembly = answers.Assembly(self._shape, self._allocate)
        tally.uploaded += query.size
        async with calls.replies(call) as stream:
            async for message in stream:
                if message.HasField("newer"):
                    # Starting over is free, unless a ticket has been paid for.
                    (terms.learn if self._purchase else terms.move_to or terms.learn)(message.newer)
                data = message.data
                assembly.add(data)
                tally.downloaded += len(data)
                if terms.on_progress:
                    terms.on_progress(min(tally.downloaded, tally.expected), tally.expected)
        return assembly.whole()


def _feed(batch: Batch, fanout: Fanout[Bytes]) -> bool:
    fresh = fanout.replies.keys() - batch.nodes
    for node in sorted(fresh):
        batch.add(node, fanout.replies[node])
    return bool(fresh)
