"""Listens for HTTP, and drains."""

import asyncio
import contextlib
import functools
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable

import grpc
from aiohttp import web

from starpir.errors import Error
from starpir_services.gateway.calls import UNREAD_SECONDS, Calls, Failure
from starpir_services.gateway.http import exchange, guards, openapi, replies, routes
from starpir_services.gateway.service import Service
from starpir_services.gateway.tcp import Port
from starpir_services.runtime import logs

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

_LAST_SECONDS = 0.1


@contextlib.asynccontextmanager
async def serving(
    service: Service, calls: Calls, port: Port, drain_seconds: float
) -> AsyncIterator[str]:
    """Gives the URL. Open calls get `drain_seconds` after the block."""
    # A reply's last bytes can still be in a buffer after its handler, until the connection ends.
    replying: set[web.RequestHandler] = set()

    def still_replying() -> bool:
        replying.intersection_update(runner.server.connections if runner.server else ())
        return bool(replying)

    @web.middleware
    async def admit(request: web.Request, handler: Handler) -> web.StreamResponse:
        still_replying()
        replying.add(request.protocol)
        return await _guarded(request, handler)

    runner = web.AppRunner(
        _application(service, calls, web.Application(middlewares=[admit])),
        access_log=None,
        logger=_discreet_logger(),
        auto_decompress=False,
        handler_cancellation=True,
        keepalive_timeout=UNREAD_SECONDS,
        shutdown_timeout=_LAST_SECONDS,
    )
    await runner.setup()
    try:
        tls = port.tls.ssl_context() if port.tls else None
        site = web.TCPSite(runner, port.host, port.number, ssl_context=tls)
        try:
            await site.start()
        except OSError:
            raise port.refusal("--http") from None
        yield f"http{'s' if port.tls else ''}://{port.target}"
        await site.stop()
        ends = time.monotonic() + drain_seconds
        while still_replying() and time.monotonic() < ends:  # noqa: ASYNC110
            await asyncio.sleep(_LAST_SECONDS)
    finally:
        await runner.cleanup()


def _application(service: Service, calls: Calls, app: web.Application) -> web.Application:
    for route in routes.ROUTES:
        handler = functools.partial(exchange.call, route=route, service=service, calls=calls)
        app.router.add_route(route.method, route.path, handler)
    app.router.add_get(routes.DESCRIPTION_PATH, _constant(openapi.describe()))
    app.router.add_get(routes.HEALTH_PATH, _constant({"status": "SERVING"}))
    return app


def _constant(value: object) -> Handler:
    async def handle(request: web.Request) -> web.StreamResponse:
        return await exchange.send(request, replies.document(value))

    return handle


async def _guarded(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        guards.check_caller(request)
        return await handler(request)
    except Error as error:
        failure = Failure.of(error)
        reply = replies.failed(failure)
    except (web.HTTPNotFound, web.HTTPMethodNotAllowed) as error:
        # Its own code, so that a wrong path is not taken for a missing item.
        known = ", ".join(f"{route.method} {route.path}" for route in routes.ROUTES)
        failure = Failure(
            grpc.StatusCode.UNIMPLEMENTED,
            f"There is no such call. Use {known}; {routes.DESCRIPTION_PATH} describes them.",
        )
        reply = replies.failed(failure, error.status)
        if allowed := error.headers.get("Allow"):
            reply.headers["Allow"] = allowed
    logs.event(logging.INFO, "refused", code=failure.code.name)
    return await exchange.send(request, reply)


def _discreet_logger() -> logging.Logger:
    """aiohttp would log the bytes of a request that does not parse."""

    def redact(record: logging.LogRecord) -> bool:
        cause = record.exc_info[0].__name__ if record.exc_info and record.exc_info[0] else None
        logs.event(logging.WARNING, "bad request", cause=cause)
        return False

    logger = logging.Logger(__name__, logging.WARNING)
    logger.addFilter(redact)
    return logger
