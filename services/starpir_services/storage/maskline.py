"""Fetches small masks over a stream that is already open, which costs far less than a call each.

It is only a short cut. Whatever it does not bring, the node asks for with GetMask.
"""

import asyncio
import contextlib
import time
from typing import TypeAlias

import grpc

from starpir.v1.beacon_pb2 import StreamMasksRequest, StreamMasksResponse
from starpir.v1.ticket_pb2 import SignedTicket
from starpir_services.runtime import standing

# A stream takes tickets for this long. A beacon that is stopping waits for it.
_OPEN_SECONDS = 2.0
# Longer than a node waits for one replica, so that a hung one is noticed as such.
_FINISH_SECONDS = 10.0
# After a stream has failed, as each does with a beacon of the first release.
_REST_SECONDS = 10.0

_Start: TypeAlias = "grpc.aio.StreamStreamMultiCallable[StreamMasksRequest, StreamMasksResponse]"
_Wanted = tuple[SignedTicket, asyncio.Future[bytes]]


class MaskLine:
    """One stream after another on one channel. Tickets that wait together travel together."""

    def __init__(self, channel: grpc.aio.Channel) -> None:
        self._start: _Start = channel.stream_stream(
            "/starpir.v1.MaskService/StreamMasks",
            StreamMasksRequest.SerializeToString,
            StreamMasksResponse.FromString,
        )
        self._open: _Stream | None = None
        self._resting_until = 0.0
        self._running: set[asyncio.Task[None]] = set()

    async def ask(self, ticket: SignedTicket) -> bytes:
        """Empty if the mask is not to be had this way."""
        if time.monotonic() < self._resting_until:
            return b""
        if self._open is None or not self._open.accepting:
            self._open = _Stream()
            task = asyncio.create_task(self._run(self._open))
            self._running.add(task)
            task.add_done_callback(self._running.discard)
        return await self._open.add(ticket)

    async def _run(self, stream: "_Stream") -> None:
        timer = asyncio.get_running_loop().call_later(_OPEN_SECONDS, stream.stop_accepting)
        whole = False
        try:
            with contextlib.suppress(grpc.RpcError, grpc.aio.BaseError, asyncio.InvalidStateError):
                whole = await stream.carry(self._start)
        finally:
            timer.cancel()
            stream.give_up()
            if not whole:
                self._resting_until = time.monotonic() + _REST_SECONDS


class _Stream:
    def __init__(self) -> None:
        self.accepting = True
        # In order. Those at the front may be on their way.
        self._wanted: list[_Wanted] = []
        self._changed = asyncio.Event()

    def add(self, ticket: SignedTicket) -> asyncio.Future[bytes]:
        mask: asyncio.Future[bytes] = asyncio.get_running_loop().create_future()
        self._wanted.append((ticket, mask))
        self._changed.set()
        return mask

    def stop_accepting(self) -> None:
        self.accepting = False
        self._changed.set()

    def give_up(self) -> None:
        self.stop_accepting()
        self._settle([b""] * len(self._wanted))

    async def carry(self, start: _Start) -> bool:
        """Returns whether the beacon replied to every message."""
        call = start(timeout=_OPEN_SECONDS + _FINISH_SECONDS)
        try:
            while tickets := await self._next_tickets():
                await call.write(StreamMasksRequest(tickets=tickets))
                masks = getattr(await call.read(), "masks", ())
                if len(masks) != len(tickets):
                    return False
                self._settle(list(masks))
            await call.done_writing()
            await call.code()
            return True
        finally:
            call.cancel()

    async def _next_tickets(self) -> list[SignedTicket]:
        """Empty once the stream is over."""
        while True:
            self._wanted = [each for each in self._wanted if not each[1].cancelled()]
            if self._wanted or not self.accepting:
                return [ticket for ticket, _ in self._wanted[: standing.MAX_TICKETS]]
            self._changed.clear()
            await self._changed.wait()

    def _settle(self, masks: list[bytes]) -> None:
        for (_, waiting), mask in zip(self._wanted, masks, strict=False):
            if not waiting.done():
                waiting.set_result(mask)
        del self._wanted[: len(masks)]
