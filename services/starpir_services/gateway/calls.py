"""The life of a call, over gRPC or HTTP: its turn, its deadline, its status and its log line."""

import asyncio
import contextlib
import logging
import time
import traceback
from collections.abc import Awaitable, Callable, Iterator
from dataclasses import dataclass
from typing import Protocol, Self

import grpc

from starpir import errors
from starpir_services.runtime import logs, statuses

# Given the seconds that the nodes may take, finishes with them and returns the reply's pieces.
Work = Callable[[float | None], Awaitable[Iterator[bytes]]]
_Code = grpc.StatusCode

# The nodes get this much of the caller's time. An audit may use it all and must still reply.
_NODES_SHARE = 0.8
LONGEST_SECONDS = 86_400
UNREAD_SECONDS = 60


class GoneError(Exception):
    """The caller has gone."""


class _LateError(errors.UnavailableError):
    """The nodes used up their share of the caller's deadline."""


class Exchange(Protocol):
    """One call, as its protocol carries it."""

    async def read(self) -> Work: ...

    def time_remaining(self) -> float | None: ...

    async def write(self, piece: bytes) -> None: ...


@dataclass(frozen=True)
class Failure:
    """`error` is None for a defect of the gateway's own."""

    code: grpc.StatusCode
    message: str
    error: errors.Error | None = None

    @classmethod
    def of(cls, error: errors.Error) -> Self:
        return cls(_code_of(error), str(error), error)

    @property
    def renews(self) -> float | None:
        """When a spent quota does, in seconds since 1970."""
        if isinstance(self.error, errors.QuotaError) and self.error.renews:
            return self.error.renews.timestamp()
        return None


class Calls:
    """`active` calls may work with the nodes, out of `most_open` that wait, work or reply.

    A call gives up its turn before it replies. Otherwise the moment at which the next one
    reached the nodes would tell them the length of the item before it.
    """

    def __init__(self, active: int, most_open: int) -> None:
        self._turns = asyncio.Semaphore(active)
        self.most_open = most_open
        self._open = 0
        self._draining = False
        self._unanswered: set[asyncio.Future[None]] = set()

    async def serve(self, method: str, exchange: Exchange) -> Failure | None:
        code, remarks = _Code.CANCELLED, {}
        try:
            await self._serve(exchange)
            code = _Code.OK
        except errors.Error as error:
            failure = Failure.of(error)
            code = failure.code
            # The other messages may quote the request.
            if isinstance(error, errors.UnavailableError | errors.ConfigError):
                remarks["cause"] = str(error)
            return failure
        except GoneError:
            pass
        except Exception as error:
            code = _Code.INTERNAL
            # An exception's own text, as of a KeyError, could be the name or key.
            remarks["cause"] = type(error).__name__
            remarks["traceback"] = "".join(traceback.format_tb(error.__traceback__))
            return Failure(code, "The gateway failed. Its log says where.")
        finally:
            # No size and no duration: either would hint at the item.
            level = logging.ERROR if code is _Code.INTERNAL else logging.INFO
            logs.event(level, "call", method=method, code=code.name, **remarks)
        return None

    async def finish_with_nodes(self) -> None:
        """Takes no new call, and waits until the open ones have only their replies left to do."""
        self._draining = True
        if self._unanswered:
            await asyncio.wait(self._unanswered)

    async def _serve(self, exchange: Exchange) -> None:
        if self._draining:
            raise errors.BusyError("The gateway is stopping. Try again shortly.")
        if self._open >= self.most_open:
            raise errors.BusyError(
                f"The gateway has {self.most_open} calls open. Try again shortly, or raise "
                "--max-open."
            )
        self._open += 1
        try:
            with self._needing_nodes():
                work = await _read(exchange)
                async with self._turns:
                    pieces = await _in_time(work, exchange.time_remaining())
            # Decrypting and encoding take long enough to hold up the other calls.
            while (piece := await asyncio.to_thread(lambda: next(pieces, None))) is not None:
                await _write(exchange, piece)
        finally:
            self._open -= 1

    @contextlib.contextmanager
    def _needing_nodes(self) -> Iterator[None]:
        answered: asyncio.Future[None] = asyncio.Future()
        self._unanswered.add(answered)
        try:
            yield
        finally:
            self._unanswered.remove(answered)
            answered.set_result(None)


async def _read(exchange: Exchange) -> Work:
    try:
        async with asyncio.timeout(UNREAD_SECONDS):
            return await exchange.read()
    except TimeoutError:
        raise errors.InputError(
            f"The request did not come within {UNREAD_SECONDS} s. Send it at once."
        ) from None


async def _in_time(work: Work, left: float | None) -> Iterator[bytes]:
    if left is None:
        return await work(None)
    if left <= 0:
        raise _LateError("The deadline passed before the call's turn came. Allow more time.")
    timeout = min(left * _NODES_SHARE, LONGEST_SECONDS)
    ends = time.monotonic() + timeout
    try:
        return await work(timeout)
    except errors.UnavailableError as error:
        if time.monotonic() >= ends:
            raise _LateError(str(error)) from None
        raise


async def _write(exchange: Exchange, piece: bytes) -> None:
    try:
        async with asyncio.timeout(UNREAD_SECONDS):
            await exchange.write(piece)
    except TimeoutError:
        raise errors.BusyError(
            f"The reply went unread for {UNREAD_SECONDS} s. Read it to its end, or cancel."
        ) from None


def _code_of(error: errors.Error) -> grpc.StatusCode:
    match error:
        case _LateError():
            return _Code.DEADLINE_EXCEEDED
        case errors.BusyError():
            # Worth retrying at once, unlike a spent quota.
            return _Code.UNAVAILABLE
        case errors.FormatError():
            # It is the dataset that does not parse or open, not the request.
            return _Code.DATA_LOSS
        case _:
            return statuses.code_of(error)
