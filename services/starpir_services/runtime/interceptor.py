"""Wraps every call: who may make it, how long it may stall, and how it fails."""

import asyncio
import contextlib
import contextvars
import functools
import logging
import time
import types
from collections.abc import Awaitable, Callable, Mapping
from typing import Any

import grpc
import prometheus_client

from starpir.config.identity import Identity
from starpir.errors import BusyError, DeniedError, Error, QuotaError
from starpir.transport.answers import SINGLE_HEADER
from starpir.transport.beacon import RENEWS_TRAILER
from starpir.transport.channels import FINGERPRINT_TRAILER
from starpir_services.runtime import exchange, logs, statuses
from starpir_services.runtime.allowances import Allowances
from starpir_services.runtime.callers import CALLER, Authenticator, Rule
from starpir_services.runtime.exchange import Context

_Handler = Any

# Whether this call is one message each way. The method must then keep its reply small.
SINGLE = contextvars.ContextVar("single", default=False)

_LINGER_SECONDS = 1
_STATUS_METHODS = ("GetStatus", "GetAccount")
# Each request on these is like a call of its own, so the certificate is judged for each reply.
_STANDING_PATHS = ("starpir.v1.MaskService/StreamMasks",)
# With SINGLE_HEADER these are served like unary calls, which spares two steps through gRPC.
_SINGLE_PATHS = ("starpir.v1.StorageService/Answer",)


class CallInterceptor(grpc.aio.ServerInterceptor):  # type: ignore[type-arg,unused-ignore]
    """`rules` are keyed by `package.Service` or `package.Service/Method`. The default is no."""

    def __init__(
        self,
        authenticator: Authenticator,
        allowances: Allowances,
        rules: Mapping[str, Rule],
        registry: prometheus_client.CollectorRegistry,
    ) -> None:
        self._authenticator = authenticator
        self._rules = rules
        self._handlers: dict[tuple[str, bool], _Handler] = {}
        self._allowances = allowances
        self._calls = prometheus_client.Counter(
            "starpir_calls", "Calls ended", ["method", "code"], registry=registry
        )
        self._seconds = prometheus_client.Histogram(
            "starpir_call_seconds", "Duration of calls", ["method"], registry=registry
        )

    async def intercept_service(
        self, continuation: Callable[[Any], Awaitable[_Handler]], details: Any
    ) -> _Handler:
        path = details.method.lstrip("/")
        key = path, path in _SINGLE_PATHS and SINGLE_HEADER in details.invocation_metadata
        if key not in self._handlers:
            if (handler := await continuation(details)) is None:
                return None
            self._handlers[key] = self._wrap(path, handler, single=key[1])
        return self._handlers[key]

    def _wrap(self, path: str, handler: _Handler, single: bool) -> _Handler:
        service, _, method = path.partition("/")
        rule = self._rules.get(path) or self._rules.get(service) or (lambda _: False)
        seconds = self._seconds.labels(method)
        counter = functools.cache(lambda code: self._calls.labels(method, code.name))

        async def handle(_: object, context: Context) -> object:
            started, caller, code = time.monotonic(), None, grpc.StatusCode.CANCELLED
            try:
                pem = next(iter(context.auth_context().get("x509_pem_cert", ())), b"")
                caller = self._authenticator.identify(pem)
                if not rule(caller):
                    raise DeniedError(f"The role of {caller} may not call {method} here.")
                recheck: Callable[[], object] = (
                    functools.partial(self._authenticator.identify_again, pem)
                    if path in _STANDING_PATHS
                    else functools.partial(self._authenticator.check_standing, caller)
                )
                last = await self._serve(handler, caller, context, path, single, recheck)
                if method in _STATUS_METHODS:
                    fingerprint = self._authenticator.fingerprint
                    context.set_trailing_metadata(((FINGERPRINT_TRAILER, fingerprint),))
                code = grpc.StatusCode.OK
                return last
            except Error as error:
                code = statuses.code_of(error)
                _log_refusal(method, caller, code, error)
                if handler.request_streaming:
                    await self._discard_rest(caller, context)
                await _refuse(context, code, error)
            except grpc.aio.AbortError:
                raise
            except grpc.aio.InternalError:
                # The caller has gone.
                context.set_code(code)
            except Exception:
                code = grpc.StatusCode.INTERNAL
                logging.getLogger("starpir").exception("%s failed", method)
                await context.abort(code, "The server failed. Its log has the cause.")
            finally:
                counter(code).inc()
                seconds.observe(time.monotonic() - started)
            return None

        # Requests are taken as a stream, which is the same on the wire. That way nothing is read
        # from a caller before it is known and allowed.
        if handler.response_streaming and not single:
            return grpc.stream_stream_rpc_method_handler(handle, None, handler.response_serializer)
        return grpc.stream_unary_rpc_method_handler(handle, None, handler.response_serializer)

    async def _serve(
        self,
        handler: _Handler,
        caller: Identity,
        context: Context,
        path: str,
        single: bool,
        recheck: Callable[[], object],
    ) -> object:
        """Returns the reply of a call that has just one. `recheck` precedes a stream's replies."""

        def when_ended(callback: Callable[[], None]) -> None:
            context.add_done_callback(lambda _: callback())  # type: ignore[arg-type]

        place = await self._allowances.open_call(caller, when_ended)
        CALLER.set(caller)
        SINGLE.set(single)
        if path in _STANDING_PATHS:
            # Its first message may never come. The method bounds how many streams can read one.
            place.resize(0)
        # Our own methods read further messages only once they are admitted. Reflection does not.
        keeps_room = handler.request_streaming and not path.startswith("starpir.")
        parse = handler.request_deserializer
        requests = exchange.Requests(context, parse, None if keeps_room else place, single)
        request = requests if handler.request_streaming else await exchange.first(requests)
        behaviour = (
            handler.unary_unary
            or handler.unary_stream
            or handler.stream_unary
            or handler.stream_stream
        )
        outcome = behaviour(request, context)
        if not isinstance(outcome, types.AsyncGeneratorType):
            reply = await outcome
        elif single:
            async with contextlib.aclosing(outcome):
                reply = await anext(outcome)
            recheck()
        else:
            await exchange.write_all(context, outcome, recheck)
            return None
        place.resize(place.cost + reply.ByteSize())
        return reply

    async def _discard_rest(self, caller: Identity | None, context: Context) -> None:
        """In grpcio, a caller whose write meets a closed call sees INTERNAL for the cause."""
        with contextlib.suppress(TimeoutError, BusyError):
            async with asyncio.timeout(_LINGER_SECONDS):
                with await self._allowances.turn_to_discard(caller):
                    while isinstance(await context.read(), bytes):
                        pass


async def _refuse(context: Context, code: grpc.StatusCode, error: Error) -> None:
    trailers: tuple[tuple[str, str], ...] = ()
    if isinstance(error, QuotaError) and error.renews:
        trailers = ((RENEWS_TRAILER, str(int(error.renews.timestamp()))),)
    # Returning with a code set would send an empty reply ahead of the status.
    try:
        await context.abort(code, str(error)[:1000], trailers)
    except grpc.aio.InternalError:
        context.set_code(code)


def _log_refusal(method: str, caller: Identity | None, code: grpc.StatusCode, error: Error) -> None:
    level = logging.DEBUG if code is grpc.StatusCode.NOT_FOUND else logging.INFO
    logs.event(level, "refused", method=method, caller=caller, code=code.name, cause=str(error))
