"""Deadlines, and replies that may be garbage."""

import asyncio
import contextlib
import time
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import grpc

from starpir import limits
from starpir.errors import FormatError
from starpir.transport import lingering

Reply = TypeVar("Reply")
Call = grpc.aio.UnaryStreamCall[Any, Reply] | grpc.aio.StreamStreamCall[Any, Reply]


@dataclass(frozen=True)
class Deadline:
    at: float

    @classmethod
    def after(cls, seconds: float) -> "Deadline":
        return cls(time.monotonic() + seconds)

    @property
    def left(self) -> float:
        return max(0.0, self.at - time.monotonic())

    def within(self, seconds: float) -> "Deadline":
        return Deadline(min(self.at, time.monotonic() + seconds))


def _parsed(message: Reply | None) -> Reply:
    # grpcio hands over None for a message that it could not parse.
    if message is None:
        raise FormatError("it sent a message that does not parse")
    return message


def cut_off() -> bool:
    """Whether a CancelledError is grpcio's word for a closed channel, and not meant for us."""
    task = asyncio.current_task()
    return task is not None and not task.cancelling()


async def reply(call: Awaitable[Reply]) -> Reply:
    try:
        return _parsed(await call)
    except BaseException:
        lingering.note(call)
        raise


@contextlib.asynccontextmanager
async def replies(call: Call[Reply]) -> AsyncIterator[AsyncIterator[Reply]]:
    """The call's messages. Leaving the block cancels whatever remains of the call."""

    async def messages() -> AsyncGenerator[Reply]:
        async for message in call:
            yield _parsed(message)

    try:
        async with contextlib.aclosing(messages()) as stream:
            yield stream
    except BaseException:
        lingering.note(call)
        raise
    finally:
        call.cancel()


async def read_exactly(pieces: AsyncIterator[bytes], size: int) -> bytes:
    """Joins a stream that must hold `size` bytes, and stops reading one that holds more."""
    received = bytearray()
    async for piece in pieces:
        if not piece or len(received) + len(piece) > size:
            raise FormatError("it sent an empty message, or more than was announced", "length")
        received += piece
    if len(received) != size:
        raise FormatError("its stream ended early", "length")
    return bytes(received)


def split(data: bytes | memoryview) -> Iterator[bytes]:
    """`data` in pieces that each fit a message."""
    for start in range(0, len(data), limits.CHUNK_BYTES):
        yield bytes(data[start : start + limits.CHUNK_BYTES])


async def cancel(*tasks: asyncio.Future[Any]) -> None:
    """Cancels the tasks, waits for them to end and discards their outcomes."""
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
