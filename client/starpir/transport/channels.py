"""One reusable mTLS channel for each server, pinned to that server's own root and name."""

import asyncio
import time
import weakref
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import grpc

from starpir import limits
from starpir.config.identity import BEACON, Identity
from starpir.config.party import Credentials, Party
from starpir.errors import FormatError, InputError
from starpir.transport import calls, lingering
from starpir.transport.alarms import Alarms
from starpir.transport.faults import connection_failed

Stub = TypeVar("Stub")
Reply = TypeVar("Reply")

# How long an old connection may take over a small question before a new one is tried.
SILENCE_SECONDS = 1.0

# On a server's report of its status: the fingerprint of the description that it has.
FINGERPRINT_TRAILER = "starpir-fingerprint"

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
_RESOLVER = "dns:///"
_RETIRE_SECONDS = 600
# Load balancers forget a connection that is silent for four minutes. A call keeps it in use, where
# a ping outside any call would make a server of the first release hang up.
_HEARTBEAT_SECONDS = 60.0
_HEARTBEAT_PATIENCE = 10
_HEARTBEAT_METHOD = "/grpc.health.v1.Health/Check"
# A new channel is idle until its first call, and should have connected a while after that.
_NEW_SECONDS = 0.25
_CONNECT_SECONDS = 3
# gRPC gives up a connection attempt after 20 s.
_DIAL_SECONDS = 25
# So that a server that is merely slow does not get a handshake for each call.
_REDIAL_SECONDS = 10

_State = grpc.ChannelConnectivity


@dataclass(eq=False)
class _Link:
    channel: grpc.aio.Channel
    credentials: Credentials
    opened: float = field(default_factory=time.monotonic)
    stubs: dict[object, Any] = field(default_factory=dict)
    # By the wall clock, which also runs while this machine sleeps.
    last_heartbeat: float = field(default_factory=time.time)
    silent: bool = False

    @property
    def age(self) -> float:
        return time.monotonic() - self.opened

    @property
    def may_be_forgotten(self) -> bool:
        return self.silent or time.time() - self.last_heartbeat > 2.5 * _HEARTBEAT_SECONDS


class Channels:
    """Belongs to one event loop."""

    def __init__(self, party: Party) -> None:
        self.party = party
        self._closed = False
        self._links: dict[tuple[str, Identity], _Link] = {}
        self._retired: dict[grpc.aio.Channel, asyncio.Task[None]] = {}
        self._redialled: dict[tuple[str, Identity], float] = {}
        self._silences = Alarms(SILENCE_SECONDS)

    def node(self, number: int, kind: Callable[[grpc.aio.Channel], Stub]) -> Stub:
        address = self.party.description.nodes[number - 1].address
        return self.stub(address, Identity.node(number), kind)

    def beacon(self, address: str, kind: Callable[[grpc.aio.Channel], Stub]) -> Stub:
        return self.stub(address, BEACON, kind)

    def stub(
        self, address: str, server: Identity, kind: Callable[[grpc.aio.Channel], Stub]
    ) -> Stub:
        link = self._link(address, server)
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

    def predates(self, address: str, server: Identity, moment: float) -> bool:
        """Whether the server's channel was open before `moment`, and so may have died unseen."""
        link = self._links.get((address, server))
        return link is not None and link.opened < moment

    def redial(self, address: str, server: Identity, since: float) -> bool:
        """For a server silent `since` then. Returns whether the next call gets a new connection."""
        now, last = time.monotonic(), self._redialled.get((address, server))
        if not self.predates(address, server, since):
            # Another call that met the same silence may have seen to it.
            return last is not None and last >= since
        if last and now < last + _REDIAL_SECONDS:
            return False
        self._redialled[address, server] = now
        self.forget(address, server)
        return True

    async def unless_lost(
        self, node: int, ask: Callable[[], Awaitable[Reply]], since: float, traffic: int = 0
    ) -> Reply:
        """Asks once more, on a new connection, if one from before `since` breaks or is dead.

        A reply may rightly take long, so a health call decides. That may have to wait behind the
        `traffic`, in bytes, of the whole request.
        """
        server = self.party.description.nodes[node - 1].address, Identity.node(node)
        link = self._link(*server)
        task = asyncio.current_task()
        if link.opened >= since or task is None:
            return await ask()
        watching: asyncio.Task[None] | None = None
        lost = False

        async def watch() -> None:
            nonlocal lost
            seconds = SILENCE_SECONDS + traffic / limits.SLOW_TRANSFER_RATE
            if await _is_silent(link, seconds) and (
                self._links.get(server) is not link or self.redial(*server, since)
            ):
                lost = task.cancel()

        def alarm() -> None:
            nonlocal watching
            watching = asyncio.create_task(watch())

        self._silences.set(alarm)
        try:
            return await ask()
        except grpc.aio.AioRpcError as error:
            if error.code() is not grpc.StatusCode.UNAVAILABLE or not connection_failed(error):
                raise
        except asyncio.CancelledError:
            if not lost or task.uncancel():
                raise
        finally:
            self._silences.clear(alarm)
            if watching:
                watching.cancel()
        return await ask()

    async def close(self) -> None:
        self._closed = True
        channels = [link.channel for link in self._links.values()] + list(self._retired)
        for task in self._retired.values():
            task.cancel()
        self._links.clear()
        self._retired.clear()
        for channel in channels:
            await channel.close()
        await lingering.release()

    def _link(self, address: str, server: Identity) -> _Link:
        self.check_open()
        credentials = self.party.credentials
        link = self._links.get((address, server))
        if link is None or self._retire_if_unfit(link):
            link = _Link(_open(address, server, credentials), credentials)
            self._links[address, server] = link
            self._schedule_heartbeat(address, server, link)
        return link

    def _retire_if_unfit(self, link: _Link) -> bool:
        """An old channel sits out its back-off, and dials the address that it last looked up."""
        state = link.channel.get_state()
        if state is _State.TRANSIENT_FAILURE or (state is _State.IDLE and link.age > _NEW_SECONDS):
            # Calls on it may be draining still, but not for longer than it has existed.
            self._retire(link.channel, min(1 + link.age, _RETIRE_SECONDS))
        elif state is _State.CONNECTING and link.age > _CONNECT_SECONDS:
            self._retire(link.channel, _DIAL_SECONDS, if_connected=_RETIRE_SECONDS)
        elif link.credentials is not self.party.credentials or link.may_be_forgotten:
            self._retire(link.channel, _RETIRE_SECONDS)
        else:
            return False
        return True

    def _schedule_heartbeat(self, address: str, server: Identity, link: _Link) -> None:
        # The timer must not keep alive a client that its program has let go of.
        channels, watched = weakref.ref(self), weakref.ref(link)

        def beat() -> None:
            own, link = channels(), watched()
            if own and link and own._links.get((address, server)) is link:
                _send_heartbeat(link)
                own._schedule_heartbeat(address, server, link)

        asyncio.get_running_loop().call_later(_HEARTBEAT_SECONDS, beat)

    def _retire(self, channel: grpc.aio.Channel, seconds: float, if_connected: float = 0) -> None:
        """Calls in flight get `seconds` to end, and more if the channel is connected by then."""

        async def close_later() -> None:
            await asyncio.sleep(seconds)
            if channel.get_state() is _State.READY:
                await asyncio.sleep(if_connected)
            del self._retired[channel]
            await channel.close()

        self._retired[channel] = asyncio.create_task(close_later())


def _send_heartbeat(link: _Link) -> None:
    if link.may_be_forgotten or link.channel.get_state() is not _State.READY:
        return
    link.last_heartbeat = time.time()
    deadline = time.monotonic() + _HEARTBEAT_PATIENCE

    def ended(_: object) -> None:
        # Any reply shows that the connection works, even a refusal.
        link.silent = time.monotonic() >= deadline

    check: Any = link.channel.unary_unary(_HEARTBEAT_METHOD)
    check(b"", timeout=1.1 * _HEARTBEAT_PATIENCE).add_done_callback(ended)


async def _is_silent(link: _Link, seconds: float) -> bool:
    check: Any = link.channel.unary_unary(_HEARTBEAT_METHOD)
    try:
        await calls.reply(check(b"", timeout=seconds))
    except grpc.aio.AioRpcError as error:
        return error.code() is grpc.StatusCode.DEADLINE_EXCEEDED
    except (grpc.aio.UsageError, FormatError):
        # The channel was closed meanwhile, or the reply was garbage.
        pass
    return False


def _open(address: str, server: Identity, own: Credentials) -> grpc.aio.Channel:
    tls = grpc.ssl_channel_credentials(
        own.description.roots_for(server).encode(), own.key_pem, own.chain_pem
    )
    options = [*_OPTIONS, ("grpc.ssl_target_name_override", server.server_name)]
    if address.startswith(("127.", "[::1]", "localhost:")):
        options.append(("grpc.enable_http_proxy", 0))
    return grpc.aio.secure_channel(_RESOLVER + address, tls, options)
