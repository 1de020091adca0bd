"""The life of a call: its turn, its deadline, its reply, its status and its line in the log."""

import asyncio
import logging
import time
import traceback
from collections.abc import Awaitable, Callable, Iterator
from typing import Any, TypeVar

import grpc
from google.protobuf.message import DecodeError, Message

from starpir import errors
from starpir.transport.beacon import RENEWS_TRAILER
from starpir_services.runtime import logs, statuses

Request = TypeVar("Request", bound=Message)
Work = Callable[[Request, float | None], Awaitable[Iterator[Message]]]
_Context = grpc.aio.ServicerContext[Any, Any]
_Code = grpc.StatusCode

# The nodes get this much of the caller's time. An audit may use it all and must still reply.
_NODES_SHARE = 0.8
_LONGEST_SECONDS = 86_400
_UNREAD_SECONDS = 60


class _LateError(errors.UnavailableError):
    """The nodes used up their share of the caller's deadline."""


class Calls:
    """`active` calls may work with the nodes, out of `most_open` that wait, work or reply.

    A call gives up its turn before it replies. Otherwise the moment at which the next one
    reached the nodes would tell them the length of the item before it.
    """

    def __init__(self, active: int, most_open: int) -> None:
        self._turns = asyncio.Semaphore(active)
        self._most_open = most_open
        self._open = 0

    def handler(self, method: str, kind: type[Request], work: Work[Request]) -> Any:
        async def handle(_: object, context: _Context) -> None:
            code, remarks = _Code.CANCELLED, {}
            try:
                await self._serve(kind, work, context)
                code = _Code.OK
            except errors.Error as error:
                code = _refuse(context, error)
                # The other messages may quote the request.
                if isinstance(error, errors.UnavailableError | errors.ConfigError):
                    remarks["cause"] = str(error)
            except (grpc.aio.InternalError, grpc.aio.AbortError):
                # The caller has gone.
                pass
            except Exception as error:
                code = _Code.INTERNAL
                context.set_code(code)
                context.set_details("The gateway failed. Its log says where.")
                # An exception's own text, as of a KeyError, could be the name or key.
                remarks["cause"] = type(error).__name__
                remarks["traceback"] = "".join(traceback.format_tb(error.__traceback__))
            finally:
                # No size and no duration: either would hint at the item.
                level = logging.ERROR if code is _Code.INTERNAL else logging.INFO
                logs.event(level, "call", method=method, code=code.name, **remarks)

        # The same on the wire as one request, which gRPC would read before a call is counted.
        return grpc.stream_stream_rpc_method_handler(handle)

    async def _serve(self, kind: type[Request], work: Work[Request], context: _Context) -> None:
        if self._open >= self._most_open:
            raise errors.BusyError(
                f"The gateway has {self._most_open} calls open. Try again shortly, or raise "
                "--max-open."
            )
        self._open += 1
        try:
            request = _parse(kind, await _read(context))
            async with self._turns:
                replies = await _in_time(request, work, context.time_remaining())
            # Decrypting and encoding take long enough to hold up the other calls.
            while (reply := await asyncio.to_thread(_encode_next, replies)) is not None:
                await _write(context, reply)
        finally:
            self._open -= 1


async def _read(context: _Context) -> bytes:
    try:
        raw = await asyncio.wait_for(context.read(), _UNREAD_SECONDS)
    except TimeoutError:
        raw = None
    if not isinstance(raw, bytes):
        raise errors.InputError("The call sent no request. Send one message at once.")
    return raw


def _parse(kind: type[Request], raw: bytes) -> Request:
    try:
        return kind.FromString(raw)
    except DecodeError:
        raise errors.InputError(
            "The request does not parse. Use gateway.proto, and UTF-8 for names and keys."
        ) from None


async def _in_time(request: Request, work: Work[Request], left: float | None) -> Iterator[Message]:
    if left is None:
        return await work(request, None)
    if left <= 0:
        raise _LateError("The deadline passed before the call's turn came. Allow more time.")
    timeout = min(left * _NODES_SHARE, _LONGEST_SECONDS)
    ends = time.monotonic() + timeout
    try:
        return await work(request, timeout)
    except errors.UnavailableError as error:
        if time.monotonic() >= ends:
            raise _LateError(str(error)) from None
        raise


def _encode_next(replies: Iterator[Message]) -> bytes | None:
    reply = next(replies, None)
    return None if reply is None else reply.SerializeToString()


async def _write(context: _Context, reply: bytes) -> None:
    try:
        await asyncio.wait_for(context.write(reply), _UNREAD_SECONDS)
    except TimeoutError:
        raise errors.BusyError(
            f"The reply went unread for {_UNREAD_SECONDS} s. Read it to its end, or cancel."
        ) from None


def _refuse(context: _Context, error: errors.Error) -> grpc.StatusCode:
    match error:
        case _LateError():
            code = _Code.DEADLINE_EXCEEDED
        case errors.BusyError():
            # Worth retrying at once, unlike a spent quota.
            code = _Code.UNAVAILABLE
        case errors.FormatError():
            # It is the dataset that does not parse or open, not the request.
            code = _Code.DATA_LOSS
        case _:
            code = statuses.code_of(error)
    if isinstance(error, errors.QuotaError) and error.renews:
        context.set_trailing_metadata([(RENEWS_TRAILER, f"{error.renews.timestamp():.0f}")])
    context.set_code(code)
    # Trailers are limited to 8 KiB, and escaping can triple each byte.
    context.set_details(str(error).encode()[:2000].decode(errors="ignore"))
    return code
