"""The messages of one call on a server, and how long the caller may take over each."""

import asyncio
import contextlib
import time
from collections.abc import AsyncGenerator, AsyncIterator, Callable
from typing import Any

import grpc
from google.protobuf.message import DecodeError

from starpir.errors import BusyError, InputError
from starpir_services.runtime.admission import Place

Context = grpc.aio.ServicerContext[Any, Any]

# How long a caller may take to send its first message or read a reply, and to send a later one.
_WRITE_SECONDS = 60
_READ_SECONDS = 600


class Requests(AsyncIterator[Any]):
    """Shrinks `place` to the size of the first message. If `single`, no other is read."""

    def __init__(
        self, context: Context, parse: Callable[[bytes], Any], place: Place | None, single: bool
    ) -> None:
        self._place = place
        self._context = context
        self._parse = parse
        self._single = single
        self._begun = False

    async def __anext__(self) -> Any:
        if self._begun and self._single:
            raise StopAsyncIteration
        patience = _READ_SECONDS if self._begun else _WRITE_SECONDS
        try:
            async with asyncio.timeout(patience):
                raw = await self._context.read()
        except TimeoutError:
            raise InputError(f"No message came for {patience} s. Start again.") from None
        if not isinstance(raw, bytes):
            raise StopAsyncIteration
        if self._place and not self._begun:
            self._place.resize(len(raw))
        self._begun = True
        try:
            return self._parse(raw)
        except DecodeError:
            raise InputError("A request does not parse. Use the protos of starpir.v1.") from None


async def first(requests: AsyncIterator[Any]) -> Any:
    if (request := await anext(requests, None)) is None:
        raise InputError("The call has no request. Send one.")
    return request


async def write_all(
    context: Context, replies: AsyncGenerator[object], recheck: Callable[[], object]
) -> None:
    """`recheck` precedes each reply. One timer serves them all, as one for each would be dear."""
    loop, patience = asyncio.get_running_loop(), asyncio.timeout(None)
    writing_since: float | None = None
    timer: asyncio.TimerHandle

    def look() -> None:
        nonlocal timer
        left = _WRITE_SECONDS - (time.monotonic() - writing_since if writing_since else 0)
        if left > 0:
            timer = loop.call_later(left, look)
        else:
            patience.reschedule(loop.time())

    timer = loop.call_later(_WRITE_SECONDS, look)
    try:
        async with contextlib.aclosing(replies), patience:
            async for reply in replies:
                recheck()
                writing_since = time.monotonic()
                await context.write(reply)
                writing_since = None
    except TimeoutError:
        if patience.expired():
            raise BusyError(f"The reply went unread for {_WRITE_SECONDS} s.") from None
        raise
    finally:
        timer.cancel()
