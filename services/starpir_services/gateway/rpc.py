"""The gateway over gRPC."""

import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

import grpc
from google.protobuf.message import DecodeError, Message
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from starpir import limits
from starpir.errors import InputError
from starpir.transport.beacon import RENEWS_TRAILER
from starpir.transport.channels import COMMON_OPTIONS
from starpir.v1 import gateway_pb2 as pb
from starpir_services.gateway import messages
from starpir_services.gateway.calls import Calls, GoneError, Work
from starpir_services.gateway.service import Service

Request = TypeVar("Request", bound=Message)
Method = Callable[[Request, float | None], Awaitable[Iterator[Message]]]
_Context = grpc.aio.ServicerContext[Any, Any]

SERVICE_NAME = pb.DESCRIPTOR.services_by_name["GatewayService"].full_name
# With reuse, a second server would take some of the calls without a word.
_OPTIONS = (
    *COMMON_OPTIONS,
    ("grpc.so_reuseport", 0),
    ("grpc.http2.lookahead_bytes", 128 * limits.KIB),
)
# Room for health checks, reflection and refusals beside the open calls.
_SPARE_CALLS = 1024


class Listener(Protocol):
    @property
    def target(self) -> str: ...

    def bind(self, server: grpc.aio.Server) -> None: ...


@contextlib.asynccontextmanager
async def serving(
    service: Service, calls: Calls, listener: Listener, drain_seconds: float
) -> AsyncIterator[str]:
    """Gives the target to dial. Open calls get `drain_seconds` after the block."""
    server = grpc.aio.server(
        handlers=[grpc.method_handlers_generic_handler(SERVICE_NAME, _methods(service, calls))],
        options=_OPTIONS,
        maximum_concurrent_rpcs=calls.most_open + _SPARE_CALLS,
    )
    checks = health.aio.HealthServicer()
    await checks.set(SERVICE_NAME, health_pb2.HealthCheckResponse.SERVING)
    health_pb2_grpc.add_HealthServicer_to_server(checks, server)
    reflection.enable_server_reflection(
        (SERVICE_NAME, health.SERVICE_NAME, reflection.SERVICE_NAME), server
    )
    listener.bind(server)
    await server.start()
    try:
        yield listener.target
        await checks.enter_graceful_shutdown()
    finally:
        await server.stop(drain_seconds)


def _methods(service: Service, calls: Calls) -> dict[str, Any]:
    async def listing(request: pb.ListRequest, timeout: float | None) -> Iterator[Message]:
        if not request.dataset:
            return messages.listing(await service.datasets(timeout), ())
        info, names = await service.describe(request.dataset, timeout)
        return messages.listing([info], names or ())

    async def get(request: pb.GetRequest, timeout: float | None) -> Iterator[Message]:
        options = messages.options(request.options, timeout)
        return messages.item(await service.get(request.dataset, request.name, options))

    async def lookup(request: pb.LookupRequest, timeout: float | None) -> Iterator[Message]:
        options = messages.options(request.options, timeout)
        found = await service.lookup(request.dataset, request.keys, options)
        return messages.rows(found, request.keys, request.report_invalid)

    return {
        "List": handler(calls, "List", pb.ListRequest, listing),
        "Get": handler(calls, "Get", pb.GetRequest, get),
        "Lookup": handler(calls, "Lookup", pb.LookupRequest, lookup),
    }


def handler(calls: Calls, name: str, kind: type[Request], method: Method[Request]) -> Any:
    async def handle(_: object, context: _Context) -> None:
        if failure := await calls.serve(name, _Exchange(context, kind, method)):
            if failure.renews:
                context.set_trailing_metadata([(RENEWS_TRAILER, f"{failure.renews:.0f}")])
            context.set_code(failure.code)
            # Trailers are limited to 8 KiB, and escaping can triple each byte.
            context.set_details(failure.message.encode()[:2000].decode(errors="ignore"))

    # The same on the wire as one request, which gRPC would read before a call is counted.
    return grpc.stream_stream_rpc_method_handler(handle)


@dataclass(frozen=True)
class _Exchange(Generic[Request]):
    context: _Context
    kind: type[Request]
    method: Method[Request]

    async def read(self) -> Work:
        with _unless_gone():
            raw = await self.context.read()
        if not isinstance(raw, bytes):
            raise InputError("The call sent no request. Send one message at once.")
        try:
            request = self.kind.FromString(raw)
        except DecodeError:
            raise InputError(
                "The request does not parse. Use gateway.proto, and UTF-8 for names and keys."
            ) from None

        async def work(timeout: float | None) -> Iterator[bytes]:
            return (reply.SerializeToString() for reply in await self.method(request, timeout))

        return work

    def time_remaining(self) -> float | None:
        return self.context.time_remaining()

    async def write(self, piece: bytes) -> None:
        with _unless_gone():
            await self.context.write(piece)


@contextlib.contextmanager
def _unless_gone() -> Iterator[None]:
    try:
        yield
    except (grpc.aio.InternalError, grpc.aio.AbortError):
        raise GoneError from None
