"""Gets small masks over a stream that is already open, which costs far less than a call each.

The beacon sends most of them unasked, ahead of their queries. It is only a short cut: whatever the
stream does not bring, the node asks for with GetMask.
"""

import asyncio
import contextlib
import time
from typing import TypeAlias

import grpc

from starpir import limits
from starpir.transport import calls
from starpir.v1.beacon_pb2 import StreamMasksRequest, StreamMasksResponse
from starpir.v1.ticket_pb2 import SignedTicket
from starpir_services.runtime import standing

# A stream takes tickets for this long. A beacon that is stopping waits for it.
_OPEN_SECONDS = 2.0
# Longer than a node waits for one replica, so that a hung one is noticed as such.
_FINISH_SECONDS = 10.0
# After a stream has failed, as each does with a beacon of the first release.
_REST_SECONDS = 10.0
# Of those whose queries have not come, and may never.
_MOST_AHEAD = 256

_Start: TypeAlias = "grpc.aio.StreamStreamMultiCallable[StreamMasksRequest, StreamMasksResponse]"
_Call: TypeAlias = "grpc.aio.StreamStreamCall[StreamMasksRequest, StreamMasksResponse]"
_BROKEN = (grpc.RpcError, grpc.aio.BaseError, asyncio.InvalidStateError)


class MaskLine:
    """One stream after another on one channel, for as long as masks are wanted."""

    def __init__(self, channel: grpc.aio.Channel) -> None:
        self._start: _Start = channel.stream_stream(
            "/starpir.v1.MaskService/StreamMasks",
            StreamMasksRequest.SerializeToString,
            StreamMasksResponse.FromString,
        )
        self._open: _Stream | None = None
        self._ahead: dict[bytes, bytes] = {}
        self._in_use = False
        self._resting_until = 0.0
        self._running: set[asyncio.Task[None]] = set()

    def take(self, ticket: SignedTicket) -> bytes:
        """The mask of a verified ticket if it is here already, and otherwise nothing."""
        self._in_use = True
        return self._ahead.pop(ticket.signature, b"")

    async def ask(self, ticket: SignedTicket) -> bytes:
        """Empty if the mask is not to be had this way."""
        if time.monotonic() < self._resting_until:
            return b""
        stream = self._open if self._open and self._open.accepting else self._begin()
        return await stream.add(ticket)

    def _begin(self) -> "_Stream":
        self._open, self._in_use = _Stream(self._ahead), False
        task = asyncio.create_task(self._run(self._open))
        self._running.add(task)
        task.add_done_callback(self._running.discard)
        return self._open

    async def _run(self, stream: "_Stream") -> None:
        def hand_over() -> None:
            if self._in_use:
                self._begin()
            stream.stop_accepting()

        timer = asyncio.get_running_loop().call_later(_OPEN_SECONDS, hand_over)
        whole = False
        try:
            with contextlib.suppress(*_BROKEN):
                whole = await stream.carry(self._start)
        finally:
            timer.cancel()
            stream.give_up()
            if stream is self._open:
                self._ahead.clear()
            if not whole:
                self._resting_until = time.monotonic() + _REST_SECONDS


class _Stream:
    """Masks are known by their tickets' signatures. `ahead` gets those that nobody waited for."""

    def __init__(self, ahead: dict[bytes, bytes]) -> None:
        self.accepting = True
        self._ahead = ahead
        self._waiting: dict[bytes, list[asyncio.Future[bytes]]] = {}
        self._unsent: list[SignedTicket] = []
        self._changed = asyncio.Event()

    def add(self, ticket: SignedTicket) -> asyncio.Future[bytes]:
        mask: asyncio.Future[bytes] = asyncio.get_running_loop().create_future()
        self._waiting.setdefault(ticket.signature, []).append(mask)
        self._unsent.append(ticket)
        self._changed.set()
        return mask

    def stop_accepting(self) -> None:
        self.accepting = False
        self._changed.set()

    def give_up(self) -> None:
        self.stop_accepting()
        for signature in list(self._waiting):
            self._settle(signature, b"")

    async def carry(self, start: _Start) -> bool:
        """Returns whether the beacon replied to every ticket."""
        call = start(timeout=_OPEN_SECONDS + _FINISH_SECONDS)
        asking = asyncio.create_task(self._ask(call))
        try:
            while isinstance(reply := await call.read(), StreamMasksResponse):
                for mask in reply.masks:
                    self._settle(mask.signature, mask.data)
            return not self.accepting and not self._waiting
        finally:
            call.cancel()
            await calls.cancel(asking)

    async def _ask(self, call: _Call) -> None:
        """Tickets that wait together travel together."""
        while self.accepting or self._unsent:
            self._changed.clear()
            wanted = [each for each in self._unsent if each.signature in self._waiting]
            tickets, self._unsent = wanted[: standing.MAX_TICKETS], wanted[standing.MAX_TICKETS :]
            if tickets:
                await call.write(StreamMasksRequest(tickets=tickets))
            elif self.accepting:
                await self._changed.wait()
        await call.done_writing()

    def _settle(self, signature: bytes, mask: bytes) -> None:
        if waiters := self._waiting.pop(signature, None):
            for waiter in waiters:
                if not waiter.done():
                    waiter.set_result(mask)
        elif len(mask) <= limits.SMALL_ANSWER_BYTES and len(signature) == standing.SIGNATURE_BYTES:
            self._ahead[signature] = mask
            if len(self._ahead) > _MOST_AHEAD:
                del self._ahead[next(iter(self._ahead))]
