"""Starts the gateway, and drains it on a signal."""

import asyncio
import contextlib
import logging
import signal
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from starpir.aio import AsyncClient
from starpir.config.identity import Role
from starpir.config.party import ClientConfig, Party
from starpir_services.gateway import rpc
from starpir_services.gateway.calls import Calls
from starpir_services.gateway.service import Service
from starpir_services.gateway.tcp import Port
from starpir_services.runtime import logs


@dataclass(frozen=True)
class Settings:
    client: ClientConfig
    grpc: rpc.Listener | None
    http: Port | None
    max_active: int
    max_open: int
    drain_seconds: float


def run(settings: Settings, on_serving: Callable[[Sequence[str]], None]) -> None:
    """Serves until SIGTERM or SIGINT. `on_serving` is given the targets that callers dial."""
    party = Party(settings.client)
    party.require(Role.CLIENT, "client/client.toml")
    party.current().check_dates()
    logs.configure("gateway", "info")
    asyncio.run(_serve(settings, on_serving))
    logs.event(logging.INFO, "stopped")


async def _serve(settings: Settings, on_serving: Callable[[Sequence[str]], None]) -> None:
    signalled = _on_signal()
    async with AsyncClient(settings.client) as client, contextlib.AsyncExitStack() as stack:
        service, calls = Service(client), Calls(settings.max_active, settings.max_open)
        servers = []
        if settings.grpc:
            servers.append(rpc.serving(service, calls, settings.grpc, settings.drain_seconds))
        if settings.http:
            from starpir_services.gateway.http import server as http

            servers.append(http.serving(service, calls, settings.http, settings.drain_seconds))
        # A stack for each, so that they can drain at the same time.
        stacks = [await stack.enter_async_context(contextlib.AsyncExitStack()) for _ in servers]
        targets = [await own.enter_async_context(servers[at]) for at, own in enumerate(stacks)]
        logs.event(logging.INFO, "serving", listen=" ".join(targets))
        on_serving(targets)
        await signalled.wait()
        logs.event(logging.INFO, "draining")
        await asyncio.gather(_disconnect(client, calls), *(own.aclose() for own in stacks))


async def _disconnect(client: AsyncClient, calls: Calls) -> None:
    """Does not wait for the replies to be read, as the nodes would see how long that took."""
    await calls.finish_with_nodes()
    await client.close()


def _on_signal() -> asyncio.Event:
    signalled, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in (signal.SIGTERM, signal.SIGINT):
        try:
            loop.add_signal_handler(number, signalled.set)
        except NotImplementedError:
            # On Windows.
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(signalled.set))
    return signalled
