"""One reusable mTLS channel for each server, pinned to that server's own root and name."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import grpc

from starpir import limits
from starpir.config.identity import BEACON, Identity
from starpir.config.party import Credentials, Party
from starpir.errors import InputError

Stub = TypeVar("Stub")

# What clients and servers both need.
COMMON_OPTIONS = (
    ("grpc.max_receive_message_length", limits.MAX_MESSAGE_BYTES),
    # Identity only: a compressed message could expand without bound.
    ("grpc.compression_enabled_algorithms_bitset", 1),
    # Left to grow, the receive windows hold hundreds of megabytes that nobody has asked to read.
    ("grpc.http2.bdp_probe", 0),
    ("grpc.keepalive_time_ms", 60_000),
    ("grpc.keepalive_timeout_ms", 20_000),
)
_OPTIONS = (
    *COMMON_OPTIONS,
    ("grpc.http2.lookahead_bytes", 4 * limits.MIB),
    # Otherwise a new channel inherits the failed connection and back-off of the last.
    ("grpc.use_local_subchannel_pool", 1),
    # A node's operator controls its DNS, and must not configure the client through it.
    ("grpc.service_config_disable_resolution", 1),
    ("grpc.enable_retries", 0),
)
_RETIRE_SECONDS = 600


@dataclass
class _Link:
    channel: grpc.aio.Channel
    credentials: Credentials
    opened: float = field(default_factory=time.monotonic)
    stubs: dict[object, Any] = field(default_factory=dict)


class Channels:
    """Belongs to one event loop."""

    def __init__(self, party: Party) -> None:
        self.party = party
        self._closed = False
        self._links: dict[tuple[str, Identity], _Link] = {}
        self._retired: dict[grpc.aio.Channel, asyncio.Task[None]] = {}

    def node(self, number: int, kind: Callable[[grpc.aio.Channel], Stub]) -> Stub:
        address = self.party.description.nodes[number - 1].address
        return self.stub(address, Identity.node(number), kind)

    def beacon(self, address: str, kind: Callable[[grpc.aio.Channel], Stub]) -> Stub:
        return self.stub(address, BEACON, kind)

    def stub(
        self, address: str, server: Identity, kind: Callable[[grpc.aio.Channel], Stub]
    ) -> Stub:
        self.check_open()
        credentials = self.party.credentials
        link = self._links.get((address, server))
        if link is not None:
            # A failed channel would sit out its back-off though the server may be back.
            if link.channel.get_state() is grpc.ChannelConnectivity.TRANSIENT_FAILURE:
                # Calls on it may be draining still, but not for longer than it has existed.
                self._retire(link.channel, min(1 + time.monotonic() - link.opened, _RETIRE_SECONDS))
                link = None
            elif link.credentials is not credentials:
                self._retire(link.channel, _RETIRE_SECONDS)
                link = None
        if link is None:
            link = _Link(_open(address, server, credentials), credentials)
            self._links[address, server] = link
        if kind not in link.stubs:
            link.stubs[kind] = kind(link.channel)
        stub: Stub = link.stubs[kind]
        return stub

    def check_open(self) -> None:
        if self._closed:
            raise InputError("This connection is closed. Make another with from_config.")

    def forget(self, address: str, server: Identity) -> None:
        """Lets go of the channel to an address that is no longer in use."""
        if link := self._links.pop((address, server), None):
            self._retire(link.channel, _RETIRE_SECONDS)

    async def close(self) -> None:
        self._closed = True
        channels = [link.channel for link in self._links.values()] + list(self._retired)
        for task in self._retired.values():
            task.cancel()
        self._links.clear()
        self._retired.clear()
        for channel in channels:
            await channel.close()

    def _retire(self, channel: grpc.aio.Channel, seconds: float) -> None:
        """Calls in flight get `seconds` to end."""

        async def close_later() -> None:
            await asyncio.sleep(seconds)
            del self._retired[channel]
            await channel.close()

        self._retired[channel] = asyncio.create_task(close_later())


def _open(address: str, server: Identity, own: Credentials) -> grpc.aio.Channel:
    tls = grpc.ssl_channel_credentials(
        own.description.roots_for(server).encode(), own.key_pem, own.chain_pem
    )
    options = [*_OPTIONS, ("grpc.ssl_target_name_override", server.server_name)]
    if address.startswith(("127.", "[::1]", "localhost:")):
        options.append(("grpc.enable_http_proxy", 0))
    return grpc.aio.secure_channel(f"dns:///{address}", tls, options)
