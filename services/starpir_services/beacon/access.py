"""AccessService: the owner's quotas, readers, usage, revocations and commits."""

import asyncio
import functools
import tempfile
from collections.abc import AsyncIterator
from dataclasses import asdict

from starpir import limits
from starpir.config.party import Party
from starpir.errors import InputError
from starpir.formats.names import check_label
from starpir.v1 import beacon_pb2 as pb
from starpir.v1.beacon_pb2_grpc import AccessServiceServicer
from starpir_services.beacon import dump
from starpir_services.beacon.config import MAX_CREDITS
from starpir_services.beacon.custody import LedgerCustody
from starpir_services.beacon.ledger import Ledger

# Both lists travel in one message.
MAX_NAMES = 50_000
_PAGE = 500


class AccessService(AccessServiceServicer):
    def __init__(
        self, party: Party, ledger: Ledger, custody: LedgerCustody, revoked: set[str]
    ) -> None:
        self._custody = custody
        self._party = party
        self._ledger = ledger
        self._revoked = revoked

    async def Announce(self, request: pb.AnnounceRequest, context: object) -> pb.AnnounceResponse:
        description = self._party.description
        await self._ledger.announce(description.manifest(request.manifest), description)
        return pb.AnnounceResponse()

    async def SetQuota(self, request: pb.SetQuotaRequest, context: object) -> pb.SetQuotaResponse:
        client = check_label(request.client, "client")
        dataset = request.dataset and check_label(request.dataset, "dataset")
        if request.credits > MAX_CREDITS:
            raise InputError(f"A quota is at most {MAX_CREDITS}. Make it unlimited instead.")
        if request.HasField("credits") or request.unlimited:
            await self._ledger.set_quota(
                client, dataset, None if request.unlimited else request.credits
            )
        else:
            await self._ledger.clear_quota(client, dataset)
        await self._note_change()
        return pb.SetQuotaResponse()

    async def SetReaders(
        self, request: pb.SetReadersRequest, context: object
    ) -> pb.SetReadersResponse:
        if len(request.clients) > MAX_NAMES:
            raise InputError(f"A dataset has at most {MAX_NAMES} readers. Use quotas instead.")
        clients = [check_label(client, "client") for client in request.clients]
        await self._ledger.set_readers(check_label(request.dataset, "dataset"), clients)
        await self._note_change()
        return pb.SetReadersResponse()

    async def GetReaders(
        self, request: pb.GetReadersRequest, context: object
    ) -> pb.GetReadersResponse:
        dataset = check_label(request.dataset, "dataset")
        return pb.GetReadersResponse(clients=await self._ledger.readers(dataset))

    async def ListUsage(
        self, request: pb.ListUsageRequest, context: object
    ) -> AsyncIterator[pb.ListUsageResponse]:
        client = request.client and check_label(request.client, "client")
        dataset = request.dataset and check_label(request.dataset, "dataset")
        last = None
        while page := await self._ledger.usage(client, dataset, last, _PAGE):
            yield pb.ListUsageResponse(balances=[pb.Balance(**asdict(each)) for each in page])
            last = page[-1]

    async def RevokeClient(
        self, request: pb.RevokeClientRequest, context: object
    ) -> pb.RevokeClientResponse:
        if len(self._revoked) >= MAX_NAMES:
            raise InputError(f"At most {MAX_NAMES} clients can be revoked. Replace the owner's CA.")
        await self._ledger.revoke(check_label(request.client, "client"))
        self._revoked.add(request.client)
        await self._note_change()
        return pb.RevokeClientResponse()

    async def ListClients(
        self, request: pb.ListClientsRequest, context: object
    ) -> AsyncIterator[pb.ListClientsResponse]:
        page = pb.ListClientsResponse(default_quota=self._ledger.default_quota)
        size = 0
        for record in await self._ledger.clients():
            if size > limits.CHUNK_BYTES:
                yield page
                page, size = pb.ListClientsResponse(default_quota=self._ledger.default_quota), 0
            page.clients.append(record)
            size += record.ByteSize()
        yield page

    async def DumpLedger(
        self, request: pb.DumpLedgerRequest, context: object
    ) -> AsyncIterator[pb.DumpLedgerResponse]:
        # Through a file, so that a slow reader holds no transaction open.
        with tempfile.TemporaryFile() as file:
            write = functools.partial(dump.write, file)
            await asyncio.to_thread(self._custody.read, write)
            file.seek(0)
            while data := file.read(limits.CHUNK_BYTES):
                yield pb.DumpLedgerResponse(data=data)

    async def _note_change(self) -> None:
        await asyncio.to_thread(self._custody.mark.note, await self._ledger.changes())
