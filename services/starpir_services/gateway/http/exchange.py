"""One request and its reply."""

import asyncio
import contextlib
import time
from collections.abc import Iterator

from aiohttp import web
from aiohttp.http import HttpProcessingError

from starpir.errors import InputError, InvalidKeyError
from starpir_services.gateway.calls import UNREAD_SECONDS, Calls, Failure, GoneError, Work
from starpir_services.gateway.http import guards, replies
from starpir_services.gateway.http.replies import Opening, Reply
from starpir_services.gateway.http.routes import Route
from starpir_services.gateway.service import Service

_HEADERS = {
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Server": "starpir",
    "X-Content-Type-Options": "nosniff",
}


def _response(reply: Reply) -> web.StreamResponse:
    response = web.StreamResponse(status=reply.status, headers=_HEADERS | reply.headers)
    # A request that waited behind this one would reach the nodes just as this reply had been
    # read, and so tell them its length.
    response.force_close()
    return response


async def send(request: web.Request, reply: Reply) -> web.StreamResponse:
    """For a short reply, which takes no place among the open calls."""
    body, response = b"".join(reply.pieces), _response(reply)
    response.content_length = len(body)
    with contextlib.suppress(ConnectionError, TimeoutError):
        async with asyncio.timeout(UNREAD_SECONDS):
            await response.prepare(request)
            await response.write(b"" if request.method == "HEAD" else body)
            return response
    return _cut_short(request, response)


async def call(
    request: web.Request, route: Route, service: Service, calls: Calls
) -> web.StreamResponse:
    exchange = _Exchange(request, route, service)
    failure = await calls.serve(route.name, exchange)
    if exchange.response is not None:
        return exchange.response if exchange.whole else _cut_short(request, exchange.response)
    if failure is None:
        return _cut_short(request, web.Response())
    return await send(request, replies.failed(failure, getattr(failure.error, "status", None)))


def _cut_short(request: web.Request, response: web.StreamResponse) -> web.StreamResponse:
    """So that the caller cannot take what it has for the whole."""
    if request.transport:
        request.transport.abort()
    return response


class _Exchange:
    def __init__(self, request: web.Request, route: Route, service: Service) -> None:
        self._request, self._route, self._service = request, route, service
        self._began = time.monotonic()
        self._timeout: float | None = None
        self._reply = Reply(500, ())
        self.response: web.StreamResponse | None = None
        self.whole = False

    async def read(self) -> Work:
        body, dataset = None, self._request.match_info.get("dataset", "")
        if self._route.body:
            try:
                body = self._route.body.parse(await guards.read_body(self._request))
            except (web.RequestPayloadError, HttpProcessingError):
                raise InputError("The body is not framed as HTTP. Use an HTTP client.") from None
            except ConnectionError:
                raise GoneError from None
            self._timeout = body.timeout

        async def work(timeout: float | None) -> Iterator[bytes]:
            return self._pieces(await self._route.work(self._service, dataset, body, timeout))

        return work

    def time_remaining(self) -> float | None:
        return self._timeout and self._began + self._timeout - time.monotonic()

    async def write(self, piece: bytes) -> None:
        try:
            if self.response is None:
                self.response = _response(self._reply)
                await self.response.prepare(self._request)
            await self.response.write(piece)
        except ConnectionError:
            raise GoneError from None

    def _pieces(self, opening: Opening) -> Iterator[bytes]:
        refusal = None
        try:
            self._reply = opening()
        except InvalidKeyError as error:
            # It has the other keys' rows, so it is sent as a result is.
            refusal, self._reply = error, replies.failed(Failure.of(error))
        # An empty item has its headers too.
        yield b""
        yield from self._reply.pieces
        self.whole = True
        if refusal:
            raise refusal
