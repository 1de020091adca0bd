"""The owner's say over clients: quotas, readers, usage and revocation."""

from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass, field
from typing import IO, TYPE_CHECKING, TypeVar

from starpir import background
from starpir.errors import InputError, UnavailableError
from starpir.formats.manifest import Kind, VerifiedManifest
from starpir.formats.names import check_label
from starpir.text import moment
from starpir.transport import calls
from starpir.transport.beacon import BeaconCaller
from starpir.transport.fanout import Fanout
from starpir.transport.faults import too_many
from starpir.transport.holdings import newest_among
from starpir.v1 import beacon_pb2 as pb
from starpir.v1.beacon_pb2_grpc import AccessServiceStub
from starpir.v1.publishing_pb2 import RevokeRequest, RevokeResponse
from starpir.v1.publishing_pb2_grpc import PublishingServiceStub
from starpir.v1.revocations_pb2 import ListRefusedRequest
from starpir.v1.revocations_pb2_grpc import RevocationServiceStub
from starpir_services.publisher.fleet import Fleet

if TYPE_CHECKING:
    from starpir.v1.beacon_pb2_grpc import AccessServiceAsyncStub

Reply = TypeVar("Reply")

_DUMP_SECONDS = 3600


@dataclass(frozen=True)
class Usage:
    """`quota` is the client's present one, or None for no limit."""

    client: str
    dataset: str
    period_start: str
    used: int
    quota: int | None


@dataclass(frozen=True)
class ClientLimits:
    """`quota` holds wherever `dataset_quotas` has no entry. None is no limit."""

    quota: int | None
    dataset_quotas: dict[str, int | None] = field(default_factory=dict)
    reader_of: list[str] = field(default_factory=list)
    revoked: bool = False
    has_usage: bool = False


class Policy:
    """Quotas, readers and revocations, which the beacon keeps. `Publisher.policy` is one."""

    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self._beacon = BeaconCaller(fleet.channels)

    def set_quota(self, client: str, credits: int | None, dataset: str | None = None) -> None:
        """Credits per period, or None for no limit. Without `dataset`, for each of them."""
        request = _quota_request(client, dataset)
        if credits is None:
            request.unlimited = True
        elif 0 <= credits < 1 << 63:
            request.credits = credits
        else:
            raise InputError(f"A quota is a count of credits, and {credits} is not. Use 0 or more.")
        self._call(lambda stub, timeout: stub.SetQuota(request, timeout=timeout))

    def clear_quota(self, client: str, dataset: str | None = None) -> None:
        """Undoes `set_quota` for the same client and dataset."""
        request = _quota_request(client, dataset)
        self._call(lambda stub, timeout: stub.SetQuota(request, timeout=timeout))

    def set_readers(self, dataset: str, clients: Iterable[str]) -> None:
        """Limits the dataset, which need not exist yet. No clients opens it to all."""
        if isinstance(clients, str):
            raise InputError("Pass a list of clients, not a single string.")
        names = [check_label(client, "client") for client in clients]
        request = pb.SetReadersRequest(dataset=check_label(dataset, "dataset"), clients=names)
        if names:
            self._refuse_plain(dataset)
        self._call(lambda stub, timeout: stub.SetReaders(request, timeout=timeout))

    def readers(self, dataset: str) -> list[str]:
        """Empty when every client may read it."""
        request = pb.GetReadersRequest(dataset=check_label(dataset, "dataset"))
        return list(
            self._call(lambda stub, timeout: stub.GetReaders(request, timeout=timeout)).clients
        )

    def usage(self, client: str | None = None, dataset: str | None = None) -> list[Usage]:
        """The credits spent, by period, client and dataset."""
        request = pb.ListUsageRequest(
            client=check_label(client, "client") if client else "",
            dataset=check_label(dataset, "dataset") if dataset else "",
        )

        async def read(stub: "AccessServiceAsyncStub") -> list[pb.Balance]:
            async with calls.replies(stub.ListUsage(request, timeout=self._fleet.timeout)) as pages:
                return [balance async for page in pages for balance in page.balances]

        return [
            Usage(
                each.client,
                each.dataset,
                moment(each.period_start_unix),
                each.used,
                each.quota if each.HasField("quota") else None,
            )
            for each in self._call_at_length(read)
        ]

    def revoke(self, client: str) -> list[int]:
        """Refuses the name for good. Returns the nodes that will learn of it from the beacon."""
        check_label(client, "client")

        def tell(node: int, deadline: calls.Deadline) -> Awaitable[RevokeResponse]:
            stub = self._fleet.channels.node(node, PublishingServiceStub)
            return stub.Revoke(RevokeRequest(client=client), timeout=deadline.left)

        told = self._fleet.ask(self._fleet.description.numbers, tell, 5, small=True)
        request = pb.RevokeClientRequest(client=client)
        try:
            self._call(lambda stub, timeout: stub.RevokeClient(request, timeout=timeout))
        except UnavailableError as error:
            raise UnavailableError(
                f"{len(told.replies)} nodes now refuse '{client}', but the revocation is not on "
                f"record, so run this again. {error}"
            ) from None
        return sorted(told.faults)

    def clients(self) -> tuple[dict[str, ClientLimits], ClientLimits]:
        """The limits of each name that the ledger mentions, and those of any other."""

        async def read(stub: "AccessServiceAsyncStub") -> list[pb.ListClientsResponse]:
            call = stub.ListClients(pb.ListClientsRequest(), timeout=self._fleet.timeout)
            async with calls.replies(call) as pages:
                return [page async for page in pages]

        pages = self._call_at_length(read)
        default = next((p.default_quota for p in pages if p.HasField("default_quota")), None)
        named = {each.name: _limits(each, default) for page in pages for each in page.clients}
        return named, ClientLimits(default)

    def refused_by_nodes(self) -> Fanout[set[str]]:
        """The revocations that each node remembers."""

        async def ask(node: int, deadline: calls.Deadline) -> set[str]:
            stub = self._fleet.channels.node(node, RevocationServiceStub)
            call = stub.ListRefused(ListRefusedRequest(), timeout=deadline.left)
            return set((await calls.reply(call)).clients)

        return self._fleet.ask(self._fleet.description.numbers, ask, small=True)

    def dump_ledger(self, file: IO[bytes]) -> None:
        """Writes the beacon's whole ledger to `file`, for a backup."""

        async def read(stub: "AccessServiceAsyncStub") -> int:
            file.seek(0)
            file.truncate()
            call = stub.DumpLedger(pb.DumpLedgerRequest(), timeout=_DUMP_SECONDS)
            async with calls.replies(call) as pieces:
                async for piece in pieces:
                    file.write(piece.data)
            return file.tell()

        self._call_at_length(read)

    def newest(self) -> dict[str, VerifiedManifest]:
        """Each dataset's newest version, which may be its deletion."""
        census, spare = self._fleet.census(), self._fleet.channels.party.description.params.spare
        if len(census.faults) > spare:
            raise too_many(census.faults, "Too few nodes answered to tell what they hold", spare)
        return newest_among(census.replies.values())

    def announce(self, manifest: VerifiedManifest) -> None:
        """Tells the beacon of a commit."""
        request = pb.AnnounceRequest(manifest=manifest.message())
        self._call(lambda stub, timeout: stub.Announce(request, timeout=timeout))

    def _refuse_plain(self, dataset: str) -> None:
        found = self.newest().get(dataset)
        if found and found.value.kind is not Kind.DELETED and not found.value.masked:
            raise InputError(
                f"'{dataset}' is plain, so every client can read it without the beacon. Publish it "
                "with --sealed first."
            )

    def _call_at_length(
        self, read: Callable[["AccessServiceAsyncStub"], Awaitable[Reply]]
    ) -> Reply:
        """For a call that may take long, and so sets its own timeout."""

        async def call(stub: "AccessServiceAsyncStub", timeout: float) -> Reply:
            # So that a beacon that hangs, or a connection that died, is given up soon.
            await stub.GetReaders(pb.GetReadersRequest(dataset="any"), timeout=timeout)
            return await read(stub)

        return self._call(call)

    def _call(self, call: Callable[["AccessServiceAsyncStub", float], Awaitable[Reply]]) -> Reply:
        channels = self._fleet.channels
        channels.party.current().check_dates()

        def attempt(address: str, timeout: float) -> Awaitable[Reply]:
            return calls.reply(call(channels.beacon(address, AccessServiceStub), timeout))

        return background.run(self._beacon.call(attempt, calls.Deadline.after(self._fleet.timeout)))


def _quota_request(client: str, dataset: str | None) -> pb.SetQuotaRequest:
    return pb.SetQuotaRequest(
        client=check_label(client, "client"),
        dataset=check_label(dataset, "dataset") if dataset else "",
    )


def _limits(record: pb.ClientRecord, default: int | None) -> ClientLimits:
    own = {
        each.dataset: each.credits if each.HasField("credits") else None for each in record.quotas
    }
    quota = own.pop("", default)
    return ClientLimits(quota, own, list(record.reader_of), record.revoked, record.has_usage)
