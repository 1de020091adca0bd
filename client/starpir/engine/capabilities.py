"""Whether the servers take grouped and narrowed requests, and charge a call whole."""

import logging
import time
from collections.abc import Awaitable
from dataclasses import dataclass

from starpir import text
from starpir.formats.shape import PROTOCOL
from starpir.transport import calls
from starpir.transport.beacon import BeaconCaller
from starpir.transport.channels import Channels
from starpir.transport.fanout import Fanout
from starpir.v1 import beacon_pb2, storage_pb2
from starpir.v1.beacon_pb2_grpc import TicketServiceStub
from starpir.v1.storage_pb2_grpc import StorageServiceStub

_log = logging.getLogger("starpir")

_REMEMBER_SECONDS = 60
# Once enough nodes have replied for a retrieval, the others get this long.
_STRAGGLER_SECONDS = 0.25


@dataclass(frozen=True)
class _Finding:
    current: bool
    until: float


class Capabilities:
    """Each finding comes before any query is drawn, and rests on what the servers say alone.

    A bad node can claim to be old. That makes calls dearer, and tells it nothing.
    """

    def __init__(self) -> None:
        self._nodes: _Finding | None = None
        self._beacon: _Finding | None = None

    def forget(self) -> None:
        self._nodes = self._beacon = None

    async def nodes_current(self, channels: Channels, needed: int, until: calls.Deadline) -> bool:
        """Whether no node says that it is old. `needed` nodes are waited for."""
        if self._nodes and time.monotonic() < self._nodes.until:
            return self._nodes.current

        async def ask(node: int) -> int:
            stub = channels.node(node, StorageServiceStub)
            call = stub.GetStatus(storage_pb2.GetStatusRequest(), timeout=until.left)
            return (await calls.reply(call)).status.protocol

        now = time.monotonic()
        async with Fanout(
            lambda node: channels.unless_lost(node, lambda: ask(node), now), until
        ) as fanout:
            fanout.start(channels.party.description.numbers)
            while fanout.pending and len(fanout.replies) < needed:
                await fanout.wait()
            await fanout.finish(_STRAGGLER_SECONDS)
        if old := [node for node, protocol in fanout.replies.items() if protocol < PROTOCOL]:
            _warn(text.nodes(old))
        self._nodes = _Finding(not old, time.monotonic() + _REMEMBER_SECONDS)
        return not old

    async def beacon_current(
        self, channels: Channels, beacon: BeaconCaller, until: calls.Deadline
    ) -> bool:
        if self._beacon and time.monotonic() < self._beacon.until:
            return self._beacon.current
        current = (await get_account(channels, beacon, [], until)).status.protocol >= PROTOCOL
        if not current:
            _warn("the beacon")
        self._beacon = _Finding(current, time.monotonic() + _REMEMBER_SECONDS)
        return current


async def get_account(
    channels: Channels, beacon: BeaconCaller, datasets: list[str], until: calls.Deadline
) -> beacon_pb2.GetAccountResponse:
    def attempt(address: str, timeout: float) -> Awaitable[beacon_pb2.GetAccountResponse]:
        stub = channels.beacon(address, TicketServiceStub)
        request = beacon_pb2.GetAccountRequest(datasets=datasets)
        return calls.reply(stub.GetAccount(request, timeout=timeout))

    return await beacon.call(attempt, until)


def _warn(who: str) -> None:
    _log.warning(
        "An earlier release runs on %s, so batches are not grouped and --cover has no effect. "
        "Ask for an upgrade.",
        who,
    )
