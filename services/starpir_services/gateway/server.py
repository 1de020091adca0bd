"""Starts the gateway, and drains it on a signal."""

import asyncio
import logging
import signal
from collections.abc import Callable
from dataclasses import dataclass

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from starpir import limits
from starpir.aio import AsyncClient
from starpir.config.identity import Role
from starpir.config.party import ClientConfig, Party
from starpir.transport.channels import COMMON_OPTIONS
from starpir.v1 import gateway_pb2 as pb
from starpir_services.gateway.calls import Calls
from starpir_services.gateway.service import Service
from starpir_services.gateway.tcp import Port
from starpir_services.gateway.unix import UnixSocket
from starpir_services.runtime import logs

SERVICE_NAME = pb.DESCRIPTOR.services_by_name["GatewayService"].full_name
# With reuse, a second server would take some of the calls without a word.
_OPTIONS = (
    *COMMON_OPTIONS,
    ("grpc.so_reuseport", 0),
    ("grpc.http2.lookahead_bytes", 128 * limits.KIB),
)
# Room for health checks, reflection and refusals beside the open calls.
_SPARE_CALLS = 1024


@dataclass(frozen=True)
class Settings:
    client: ClientConfig
    listener: UnixSocket | Port
    max_active: int
    max_open: int
    drain_seconds: float


def run(settings: Settings, on_serving: Callable[[str], None]) -> None:
    """Serves until SIGTERM or SIGINT. `on_serving` is given the target that callers dial."""
    party = Party(settings.client)
    party.require(Role.CLIENT, "client/client.toml")
    party.current().check_dates()
    logs.configure("gateway", "info")
    asyncio.run(_serve(settings, on_serving))


async def _serve(settings: Settings, on_serving: Callable[[str], None]) -> None:
    signalled, loop = asyncio.Event(), asyncio.get_running_loop()
    loop.add_signal_handler(signal.SIGTERM, signalled.set)
    loop.add_signal_handler(signal.SIGINT, signalled.set)
    async with AsyncClient(settings.client) as client:
        server = _gateway(Service(client), settings)
        checks = health.aio.HealthServicer()
        await checks.set(SERVICE_NAME, health_pb2.HealthCheckResponse.SERVING)
        health_pb2_grpc.add_HealthServicer_to_server(checks, server)
        reflection.enable_server_reflection(
            (SERVICE_NAME, health.SERVICE_NAME, reflection.SERVICE_NAME), server
        )
        settings.listener.bind(server)
        await server.start()
        try:
            logs.event(logging.INFO, "serving", listen=settings.listener.target)
            on_serving(settings.listener.target)
            await signalled.wait()
            logs.event(logging.INFO, "draining")
            await checks.enter_graceful_shutdown()
        finally:
            await server.stop(settings.drain_seconds)
    logs.event(logging.INFO, "stopped")


def _gateway(service: Service, settings: Settings) -> grpc.aio.Server:
    calls = Calls(settings.max_active, settings.max_open)
    methods = {
        "List": calls.handler("List", pb.ListRequest, service.list),
        "Get": calls.handler("Get", pb.GetRequest, service.get),
        "Lookup": calls.handler("Lookup", pb.LookupRequest, service.lookup),
    }
    return grpc.aio.server(
        handlers=[grpc.method_handlers_generic_handler(SERVICE_NAME, methods)],
        options=_OPTIONS,
        maximum_concurrent_rpcs=settings.max_open + _SPARE_CALLS,
    )
