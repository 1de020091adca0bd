"""One request to each node: queries out, answers in, slots verified."""

import asyncio
import os
from collections.abc import Callable, Sequence
from typing import TypeVar

from starpir import limits
from starpir.background import offload
from starpir.engine.call import Call
from starpir.engine.decoding import SlotDecoder
from starpir.engine.planning import Plan
from starpir.engine.scheduler import NodeScheduler
from starpir.engine.tickets import Bill, TicketPurchase
from starpir.errors import Error, UnavailableError
from starpir.field import Bytes
from starpir.formats import ticket
from starpir.formats.history import History
from starpir.formats.manifest import VerifiedManifest
from starpir.formats.shape import Shape
from starpir.formats.slot import VerifiedSlot
from starpir.scheme.decode import Progress
from starpir.scheme.layout import Layout
from starpir.scheme.placement import Placed
from starpir.scheme.query import Queries
from starpir.transport import answers, calls
from starpir.transport.fanout import Fanout
from starpir.transport.faults import Cause, too_many
from starpir.v1 import storage_pb2 as pb

Result = TypeVar("Result")

# Once a retrieval is lost, the other nodes get this long to show why.
_EXPLAIN_SECONDS = 0.5


class Request:
    """In the end `slots` has each slot that was placed and, if sealed, `keys` each item's key."""

    def __init__(
        self,
        call: Call,
        manifest: VerifiedManifest,
        history: History,
        shape: Shape,
        placed: Placed,
        queries: Queries,
        allocate: answers.Allocator,
    ) -> None:
        self.slots: dict[int, VerifiedSlot] = {}
        self.keys: list[bytes] = []
        self._call = call
        self._manifest = manifest
        self._history = history
        self._shape = shape
        self._placed = placed
        self._queries: Queries | None = queries
        self._allocate = allocate
        self._query_bytes = shape.query_bytes(manifest.value.slot_count)
        # Small queries are worked out together, and larger ones only when they are sent.
        self._ready: Bytes | None = None
        if shape.params.n * self._query_bytes < limits.CHUNK_BYTES:
            self._ready = queries.for_nodes(tuple(range(1, shape.params.n + 1)))
        self._header = pb.AnswerRequest(manifest=manifest.message(), shape=shape.message())
        self._salts: dict[int, bytes] = {}
        self._purchase: TicketPurchase | None = None
        self._fanout = Fanout(self._ask, call.deadline)

    @classmethod
    async def build(
        cls,
        call: Call,
        manifest: VerifiedManifest,
        history: History,
        plan: Plan,
        layout: Layout,
        indices: Sequence[int],
        allocate: answers.Allocator,
    ) -> "Request":
        slots = manifest.value.slot_count

        def draw() -> tuple[Shape, Placed, Queries]:
            shape, placed = plan.place(layout, indices)
            return shape, placed, Queries(shape.params, slots, placed, groups=shape.groups)

        size = layout.tables * (plan.params.S * plan.params.L * slots + 1000 * layout.groups)
        return cls(call, manifest, history, *await offload(size, draw), allocate)

    async def buy_ticket(self, labels: Sequence[str], bill: Bill | None) -> None:
        nodes = range(1, self._shape.params.n + 1)
        self._salts = {node: os.urandom(ticket.SALT_BYTES) for node in nodes}

        def commit() -> list[bytes]:
            return [ticket.commit(self._salts[j], self._query(j).reshape(-1).data) for j in nodes]

        commitments = await offload(len(nodes) * self._query_bytes, commit)
        self._purchase = TicketPurchase(self._call, self._manifest)
        self.keys = await self._purchase.buy(self._shape, commitments, labels, bill)

    async def gather_until_verified(self) -> None:
        """Decodes as the answers arrive, and brings in more nodes while they do not verify."""
        call, params = self._call, self._shape.params
        thrifty = bool(call.options.get("thrifty"))
        with self._decoder() as decoder:
            async with self._fanout as fanout:
                nodes = NodeScheduler(
                    fanout, params, call.deadline.left, thrifty, call.session.shunned
                )
                refused = 0
                while True:
                    refused = 0 if decoder.add_new(fanout.replies) else refused
                    progress = await self._step(decoder)
                    if progress is Progress.DONE:
                        break
                    if progress is Progress.MORE and call.deadline.left and not nodes.hopeless:
                        refused += 1
                        # One more answer is then cheaper than a long search.
                        if refused > params.K:
                            nodes.reinforce()
                        await (fanout.wait(0) if fanout.pending else asyncio.sleep(0))
                    elif not await nodes.wait_for_more(call.deadline):
                        await fanout.finish(_EXPLAIN_SECONDS)
                        raise self._failure(decoder, progress)
                if thrifty:
                    call.stats.stragglers.update(fanout.pending)
            # The stragglers are cancelled by now, so no node can time what follows.
            await self._conclude(decoder)

    async def gather_all(self, seconds: float) -> None:
        """Waits for every node. What it does depends on who answered, never on what they sent."""
        params, until = self._shape.params, self._call.deadline.within(seconds)
        async with self._fanout as fanout:
            nodes = NodeScheduler(fanout, params, until.left, False, ())
            while len(fanout.replies) < params.n - params.r and await nodes.wait_for_more(until):
                pass
            await fanout.finish(_EXPLAIN_SECONDS if nodes.hopeless else until.left)
            # The requests to come can spare time, but none can do without K answers.
            while len(fanout.replies) < params.K and await nodes.wait_for_more(self._call.deadline):
                pass
            if nodes.hopeless or len(fanout.replies) < params.K:
                raise self._too_few()
            await fanout.give_up()
        self._call.stats.faults |= fanout.faults
        self._queries = self._ready = None

    async def verify_gathered(self, deadline: calls.Deadline) -> None:
        with self._decoder() as decoder:
            decoder.add_new(self._fanout.replies)
            while (progress := await self._step(decoder)) is not Progress.DONE:
                if progress is Progress.WAITING or not deadline.left:
                    # Not a VersionGoneError, or the next call would show that this one failed.
                    raise UnavailableError(str(self._failure(decoder, progress)))
                await asyncio.sleep(0)
            await self._conclude(decoder)

    def _decoder(self) -> SlotDecoder:
        shape, publisher = self._shape, self._call.channels.party.description.publisher_key
        out = self._allocate(shape.sums, shape.params.padded_bytes(shape.slot_bytes))
        return SlotDecoder(publisher, self._history, shape, self._placed, out)

    async def _step(self, decoder: SlotDecoder) -> Progress:
        enough = len(decoder.nodes) >= self._shape.params.K
        return await self._offload(decoder.step) if enough else Progress.WAITING

    async def _conclude(self, decoder: SlotDecoder) -> None:
        stats, fanout, shape = self._call.stats, self._fanout, self._shape
        decoder.add_new(fanout.replies)
        silent = [node for node, fault in fanout.faults.items() if fault.cause is not Cause.WRONG]
        lying, suspect = await self._offload(lambda: decoder.blame(silent))
        stats.lying |= lying
        stats.suspect |= suspect
        stats.faults |= fanout.faults
        stats.useful += shape.sums * shape.params.padded_bytes(shape.slot_bytes)
        self.slots, self._queries, self._ready = decoder.slots, None, None
        fanout.replies.clear()

    def _too_few(self) -> Error:
        # Nodes that were slow to say that they are old may be the cause.
        self._call.session.capabilities.forget()
        params = self._shape.params
        what = f"Too many nodes failed: {params.K} of {params.n} must answer"
        return too_many(self._fanout.faults, what, params.spare)

    def _failure(self, decoder: SlotDecoder, progress: Progress) -> Error:
        params = self._shape.params
        if len(decoder.nodes) < params.K:
            return self._too_few()
        if progress is Progress.MORE:
            what = "The time ran out in the search for answers that verify; raise the timeout"
        else:
            # Raises if it was the search's budget that ran out.
            decoder.step(final=True)
            what = f"The answers of {len(decoder.nodes)} nodes do not verify: more than "
            what += f"{params.spare} nodes are lying or down"
            what += ", or the beacon's masks are wrong" if self._purchase else ""
        return too_many(self._fanout.faults, what, params.spare)

    async def _offload(self, work: Callable[[], Result]) -> Result:
        return await offload(self._shape.sums * (self._shape.slot_bytes + 50_000), work)

    def _query(self, node: int) -> Bytes:
        if self._queries is None:
            raise RuntimeError("the request has ended")
        return self._queries.for_node(node) if self._ready is None else self._ready[node - 1]

    async def _ask(self, node: int) -> Bytes:
        """Asking again sends the same bytes."""
        call, shape = self._call, self._shape
        traffic = shape.params.n * (self._query_bytes + shape.answer_bytes)
        return await call.channels.unless_lost(
            node, lambda: self._exchange(node), call.started, traffic
        )

    async def _exchange(self, node: int) -> Bytes:
        call, stats = self._call, self._call.stats
        query = await offload(self._query_bytes, lambda: self._query(node))
        first = pb.AnswerRequest()
        first.CopyFrom(self._header)
        if self._purchase:
            first.ticket.CopyFrom(await self._purchase.ticket())
            first.salt = self._salts[node]
        assembly = answers.Assembly(self._shape, self._allocate)

        def receive(message: pb.AnswerResponse) -> None:
            if message.HasField("newer"):
                call.hear_of_newer(self._manifest, message.newer)
            data = message.data
            assembly.add(data)
            stats.downloaded += len(data)
            if progress := call.options.get("progress"):
                progress(min(stats.downloaded, stats.expected), stats.expected)

        stub = call.channels.node(node, answers.AnswerStub)
        stats.uploaded += query.size
        await stub.exchange(first, query, self._shape, call.deadline.left, receive)
        return assembly.whole()
