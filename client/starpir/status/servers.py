"""Asks the nodes and the beacon how they are."""

import asyncio
import time
from collections.abc import Mapping, Sequence

import grpc

from starpir import text
from starpir.config.identity import EXPIRY_WARNING_SECONDS, Identity
from starpir.errors import DeniedError, Error
from starpir.formats.manifest import Kind, Manifest, VerifiedManifest
from starpir.formats.ticket import MAX_SKEW_SECONDS
from starpir.status.report import Credits, Server
from starpir.transport import calls
from starpir.transport.beacon import BeaconCaller
from starpir.transport.channels import FINGERPRINT_TRAILER, Channels
from starpir.transport.fanout import ask_all, retried_afresh
from starpir.transport.faults import Cause
from starpir.transport.holdings import Holding, holdings_at, newest_among
from starpir.v1 import beacon_pb2, storage_pb2
from starpir.v1.beacon_pb2_grpc import TicketServiceStub
from starpir.v1.storage_pb2_grpc import StorageServiceStub

_LAST_DATE = 253402300799


async def ask_nodes(
    channels: Channels, addresses: Mapping[int, str], deadline: calls.Deadline
) -> tuple[list[Server], list[Manifest]]:
    """The nodes at those addresses, and the newest version of each dataset among them."""
    servers = {node: Server(node, address) for node, address in addresses.items()}

    async def ask(node: int) -> dict[str, Holding]:
        stub = channels.stub(addresses[node], Identity.node(node), StorageServiceStub)
        # First, as a node with another description may list what does not verify here.
        await calls.reply(stub.GetStatus(storage_pb2.GetStatusRequest(), timeout=deadline.left))
        # Again, so that the latency leaves out the handshake.
        sent = time.time()
        call = stub.GetStatus(storage_pb2.GetStatusRequest(), timeout=deadline.left)
        status = (await calls.reply(call)).status
        _enter_status(servers[node], status, sent)
        _enter_fingerprint(servers[node], channels, await call.trailing_metadata())
        return await holdings_at(channels, stub, deadline)

    fanout = await ask_all(addresses, retried_afresh(channels, ask), deadline)
    for node, fault in fanout.faults.items():
        servers[node].problems.append(fault.reason)
        servers[node].up = servers[node].denied = fault.cause is Cause.DENIED
    newest = newest_among(fanout.replies.values())
    for node, holdings in fanout.replies.items():
        _enter_holdings(servers[node], holdings, newest)
    live = [each.value for each in newest.values() if each.value.kind is not Kind.DELETED]
    return list(servers.values()), live


def _enter_holdings(
    server: Server, holdings: Mapping[str, Holding], newest: Mapping[str, VerifiedManifest]
) -> None:
    for name, manifest in newest.items():
        held = holdings.get(name)
        if held and held.manifest.value.kind is not Kind.DELETED:
            server.versions[name] = held.manifest.value.serial
        if manifest.value.kind is Kind.DELETED:
            if name in server.versions:
                server.warnings.append(f"still holds the deleted {name}")
        elif held is None or held.manifest != manifest:
            server.problems.append(f"lacks serial {manifest.value.serial} of {name}")
        elif not held.intact:
            server.problems.append(f"its share of {name} is damaged or missing")


async def ask_beacon(
    channels: Channels, addresses: Sequence[str], datasets: Sequence[str], deadline: calls.Deadline
) -> tuple[Server, list[Credits]]:
    """The best of its replicas. What is wrong with the others becomes its warnings."""
    replicas = await asyncio.gather(
        *(_ask_replica(channels, address, datasets, deadline) for address in addresses)
    )
    best, credits = max(replicas, key=lambda each: (each[0].up, not each[0].problems))
    for other, _ in replicas:
        if other is not best:
            remarks = (*other.problems, *other.warnings)
            best.warnings += [f"its replica at {other.address}: {each}" for each in remarks]
    best.address = ", ".join(addresses)
    return best, credits


async def _ask_replica(
    channels: Channels, address: str, datasets: Sequence[str], deadline: calls.Deadline
) -> tuple[Server, list[Credits]]:
    server = Server(0, address)

    async def attempt(address: str, timeout: float) -> beacon_pb2.GetAccountResponse:
        stub = channels.beacon(address, TicketServiceStub)
        request = beacon_pb2.GetAccountRequest(datasets=datasets, check=True)
        account = await calls.reply(stub.GetAccount(request, timeout=timeout))
        sent = time.time()
        call = stub.GetAccount(beacon_pb2.GetAccountRequest(), timeout=timeout)
        _enter_status(server, (await calls.reply(call)).status, sent)
        _enter_fingerprint(server, channels, await call.trailing_metadata())
        return account

    try:
        account = await BeaconCaller(channels, [address]).call(attempt, deadline)
    except Error as error:
        server.up = server.denied = isinstance(error, DeniedError)
        server.problems.append(str(error))
        return server, []
    server.problems += [text.printable(each, 200) for each in account.problems[:8]]
    return server, [_credits(balance) for balance in account.balances]


def _enter_fingerprint(server: Server, channels: Channels, trailers: grpc.aio.Metadata) -> None:
    if isinstance(found := trailers.get(FINGERPRINT_TRAILER), str):
        server.fingerprint = text.printable(found, 40)
        if found != channels.party.description.fingerprint:
            server.warnings.append(
                f"it has another description, {server.fingerprint}; whoever has the older one "
                "must run `starpir join`"
            )


def _credits(balance: beacon_pb2.Balance) -> Credits:
    quota = balance.quota if balance.HasField("quota") else None
    return Credits(
        dataset=text.printable(balance.dataset, 64),
        allowed=balance.allowed,
        used=balance.used,
        quota=quota,
        left=None if quota is None else max(quota - balance.used, 0),
        renews=text.moment(min(balance.renews_unix, _LAST_DATE)),
    )


def _enter_status(server: Server, status: storage_pb2.ServerStatus, sent: float) -> None:
    now = time.time()
    server.up = True
    server.latency_seconds = now - sent
    server.release = text.printable(status.release, 40)
    server.kernel = text.printable(status.kernel, 40)
    server.certificate_expires = text.moment(min(status.certificate_expires_unix, _LAST_DATE))
    if status.certificate_expires_unix < now + EXPIRY_WARNING_SECONDS:
        server.warnings.append("its certificate expires within 14 days")
    if 0 <= status.now_unix < _LAST_DATE:
        server.clock_skew_seconds = skew = status.now_unix - (sent + now) / 2
        if abs(skew) > MAX_SKEW_SECONDS / 2:
            side = "ahead of" if skew > 0 else "behind"
            server.warnings.append(f"its clock is {abs(skew):.0f} s {side} this one")
