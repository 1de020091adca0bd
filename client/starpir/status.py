"""The state of a cluster as one client sees it."""

import secrets
import time
from collections.abc import Awaitable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from starpir import text
from starpir.engine.cache import CachedVersion
from starpir.engine.call import Call
from starpir.engine.planning import Targets
from starpir.engine.retrieval import retrieve
from starpir.engine.session import Session
from starpir.errors import DeniedError, Error, NotFoundError
from starpir.formats.manifest import Kind, Manifest
from starpir.formats.ticket import MAX_SKEW_SECONDS
from starpir.results import Report
from starpir.transport import calls
from starpir.transport.fanout import ask_all
from starpir.transport.holdings import Holding, list_holdings, newest_among
from starpir.v1 import beacon_pb2, storage_pb2
from starpir.v1.beacon_pb2_grpc import TicketServiceStub
from starpir.v1.storage_pb2_grpc import StorageServiceStub

_DEFAULT_SECONDS = 5.0
_EXPIRY_WARNING_SECONDS = 14 * 86400
_LAST_DATE = 253402300799


@dataclass
class Server:
    """A node, or with `node` 0 the beacon. `versions` maps datasets to serials.

    `problems` make it count as faulty; `warnings` do not yet.
    """

    node: int
    address: str
    up: bool = False
    latency_seconds: float | None = None
    certificate_expires: str | None = None
    clock_skew_seconds: float | None = None
    release: str | None = None
    kernel: str | None = None
    versions: dict[str, int] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Credits:
    """`quota` and `left` are None when there is no limit."""

    dataset: str
    allowed: bool
    used: int
    quota: int | None
    left: int | None
    renews: str


@dataclass(frozen=True)
class Probe:
    """`skipped` means that this client may not read the dataset, which is no node's fault."""

    dataset: str
    report: Report | None
    error: str | None
    skipped: bool = False

    @property
    def clean(self) -> bool:
        if self.report is None:
            return self.skipped
        return not (self.report.lying or self.report.suspect or self.report.silent)


@dataclass(frozen=True)
class Status:
    """`spare` is how many more nodes may fail, of the `budget` of 2b+r; below 0, reads fail."""

    ok: bool
    spare: int
    budget: int
    nodes: list[Server]
    beacon: Server
    credits: list[Credits]
    probes: list[Probe]
    certificate_expires: str

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)


async def check(session: Session, probe: bool, timeout: float | None) -> Status:
    seconds = _DEFAULT_SECONDS if timeout is None else timeout
    nodes, newest = await _nodes(session, session.begin(seconds))
    probes = [await _probe(session, each.name, timeout) for each in newest] if probe else []
    for each in probes:
        _enter_verdicts(each, nodes)
    masked = [manifest.name for manifest in newest if manifest.masked]
    beacon, balances = await _beacon(session, masked, session.begin(seconds))

    own = session.channels.party.current()
    budget = min((each.params.spare for each in newest), default=own.description.params.spare)
    return Status(
        ok=all(server.up for server in (*nodes, beacon)) and all(each.clean for each in probes),
        spare=budget - sum(bool(node.problems) for node in nodes),
        budget=budget,
        nodes=nodes,
        beacon=beacon,
        credits=balances,
        probes=probes,
        certificate_expires=text.moment(own.certificate.not_valid_after_utc),
    )


async def _nodes(session: Session, deadline: calls.Deadline) -> tuple[list[Server], list[Manifest]]:
    channels, description = session.channels, session.channels.party.description
    servers = [Server(number, node.address) for number, node in enumerate(description.nodes, 1)]

    async def ask(node: int) -> dict[str, Holding]:
        holdings = await list_holdings(channels, node, deadline)
        # After the first call, so that the latency leaves out the handshake.
        stub, sent = channels.node(node, StorageServiceStub), time.time()
        call = stub.GetStatus(storage_pb2.GetStatusRequest(), timeout=deadline.left)
        _enter_status(servers[node - 1], (await calls.reply(call)).status, sent)
        return holdings

    fanout = await ask_all(description.numbers, ask, deadline)
    for node, fault in fanout.faults.items():
        servers[node - 1].problems.append(fault.reason)
    newest = newest_among(fanout.replies.values())
    for node, holdings in fanout.replies.items():
        server = servers[node - 1]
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
    return servers, [each.value for each in newest.values() if each.value.kind is not Kind.DELETED]


async def _beacon(
    session: Session, datasets: Sequence[str], deadline: calls.Deadline
) -> tuple[Server, list[Credits]]:
    server = Server(0, ", ".join(session.channels.party.description.beacon.addresses))

    async def attempt(address: str, timeout: float) -> Sequence[beacon_pb2.Balance]:
        stub = session.channels.beacon(address, TicketServiceStub)

        def ask(about: Sequence[str]) -> Awaitable[beacon_pb2.GetAccountResponse]:
            request = beacon_pb2.GetAccountRequest(datasets=about)
            return calls.reply(stub.GetAccount(request, timeout=timeout))

        balances = (await ask(datasets)).balances
        sent = time.time()
        _enter_status(server, (await ask([])).status, sent)
        return balances

    try:
        balances = await session.beacon.call(attempt, deadline)
    except Error as error:
        server.problems.append(str(error))
        return server, []
    return server, [_credits(balance) for balance in balances]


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
    if status.certificate_expires_unix < now + _EXPIRY_WARNING_SECONDS:
        server.warnings.append("its certificate expires within 14 days")
    if 0 <= status.now_unix < _LAST_DATE:
        server.clock_skew_seconds = skew = status.now_unix - (sent + now) / 2
        if abs(skew) > MAX_SKEW_SECONDS / 2:
            side = "ahead of" if skew > 0 else "behind"
            server.warnings.append(f"its clock is {abs(skew):.0f} s {side} this one")


async def _probe(session: Session, dataset: str, timeout: float | None) -> Probe:
    async def anywhere(_: Call, version: CachedVersion) -> Targets:
        return Targets([secrets.randbelow(version.manifest.value.slot_count)], [""])

    try:
        retrieved = await retrieve(session, dataset, anywhere, {"audit": True, "timeout": timeout})
    except (DeniedError, NotFoundError) as error:
        return Probe(dataset, None, str(error), skipped=True)
    except Error as error:
        return Probe(dataset, None, str(error))
    return Probe(dataset, Report.of(retrieved), None)


def _enter_verdicts(probe: Probe, nodes: list[Server]) -> None:
    if report := probe.report:
        for node in report.lying:
            nodes[node - 1].problems.append(f"lied about {probe.dataset}")
        for node in report.suspect:
            nodes[node - 1].problems.append(f"is suspected of lying about {probe.dataset}")
        for node in report.silent:
            if not nodes[node - 1].problems:
                nodes[node - 1].problems.append(f"{probe.dataset}: {report.faults[node]}")
