"""The services that read: StorageService for clients, PartitionService for a node's front."""

import contextlib
from collections.abc import AsyncGenerator, AsyncIterator, Callable
from dataclasses import dataclass

import numpy as np

from starpir.config.identity import Role
from starpir.config.party import Party
from starpir.errors import DamagedError, DeniedError, NotFoundError
from starpir.formats import sizes
from starpir.formats.manifest import Manifest
from starpir.formats.names import check_label
from starpir.formats.shape import Shape
from starpir.v1 import peer_pb2
from starpir.v1 import storage_pb2 as pb
from starpir.v1.peer_pb2_grpc import PartitionServiceServicer
from starpir.v1.storage_pb2_grpc import StorageServiceServicer
from starpir_services.runtime import exchange
from starpir_services.runtime.callers import CALLER
from starpir_services.storage.masks import AnswerMasker
from starpir_services.storage.queries import QueryReceiver, receive
from starpir_services.storage.store import ShareReader, ShareStore


@dataclass(frozen=True)
class NodeComponents:
    """What a node's servicers work with."""

    party: Party
    store: ShareStore
    receiver: QueryReceiver
    masker: AnswerMasker
    status: Callable[[], pb.ServerStatus]


class StorageService(StorageServiceServicer):
    def __init__(self, node: NodeComponents) -> None:
        self.node = node

    async def ListDatasets(
        self, request: pb.ListDatasetsRequest, context: object
    ) -> AsyncIterator[pb.ListDatasetsResponse]:
        store, dataset = self.node.store, request.versions_of
        if dataset and CALLER.get().role is Role.CLIENT:
            raise DeniedError("Only the publisher may list replaced versions.")
        for held in await (store.versions_of(dataset) if dataset else store.listing()):
            if held.manifest.value.format <= max(request.max_format, 1):
                yield pb.ListDatasetsResponse(
                    manifest=held.manifest.message(), intact=held.intact, updatable=bool(dataset)
                )

    async def GetManifest(
        self, request: pb.GetManifestRequest, context: object
    ) -> pb.GetManifestResponse:
        manifest = await self.node.store.newest(check_label(request.dataset, "dataset"))
        if manifest is None:
            raise NotFoundError(f"It has no dataset '{request.dataset}'.")
        return pb.GetManifestResponse(manifest=manifest.message())

    async def GetNames(
        self, request: pb.GetNamesRequest, context: object
    ) -> AsyncIterator[pb.GetNamesResponse]:
        manifest = self.node.party.description.manifest(request.manifest)
        reader = await self.node.store.open(manifest)
        if request.HasField("history_from"):
            listing = reader.history(request.history_from)
        else:
            listing = _sizes(reader, manifest.value) if request.sizes else reader.names()
        async with contextlib.aclosing(listing) as pieces:
            async for piece in pieces:
                yield pb.GetNamesResponse(data=piece)

    async def Answer(
        self, request_iterator: AsyncIterator[pb.AnswerRequest], context: object
    ) -> AsyncGenerator[pb.AnswerResponse]:
        node, client = self.node, CALLER.get().name
        first: pb.AnswerRequest = await exchange.first(request_iterator)
        manifest = node.party.description.manifest(first.manifest)
        reader = await node.store.open(manifest)
        value = manifest.value
        shape = Shape.requested(value, first.shape)
        # The signed manifest decides whether to mask. Nothing in the request does.
        ticket = node.masker.check_ticket(first, client, value, shape) if value.masked else None
        newer = reader.newest.message() if reader.newest != manifest else None

        with await node.receiver.admit(client, shape, value.slot_count):
            query = await receive(shape, value.slot_count, first, request_iterator)
            chunks = reader.answer(client, shape, query)
            if ticket is not None:
                await node.masker.check_query(ticket, first.salt, query)
                chunks = node.masker.apply(first.ticket, shape, chunks)
            async with contextlib.aclosing(chunks):
                async for chunk in chunks:
                    yield pb.AnswerResponse(data=chunk.tobytes(), newer=newer)
                    newer = None

    async def GetStatus(
        self, request: pb.GetStatusRequest, context: object
    ) -> pb.GetStatusResponse:
        return pb.GetStatusResponse(status=self.node.status())


async def _sizes(reader: ShareReader, manifest: Manifest) -> AsyncGenerator[bytes]:
    if not manifest.lists_sizes:
        raise DeniedError(f"The sizes in '{manifest.name}' are not listed. Ask the owner.")
    async with contextlib.aclosing(reader.widths()) as pieces:
        async for piece in pieces:
            yield sizes.pack(np.frombuffer(piece, "<i8"), manifest.params.k, bool(manifest.seal))


class PartitionService(PartitionServiceServicer):
    def __init__(self, node: NodeComponents) -> None:
        self._node = node

    async def GetPart(
        self, request: peer_pb2.GetPartRequest, context: object
    ) -> peer_pb2.GetPartResponse:
        reader = await self._node.store.open(
            self._node.party.description.manifest(request.manifest)
        )
        return peer_pb2.GetPartResponse(**vars(reader.slots), newest=reader.newest.message())

    async def AnswerPart(
        self, request_iterator: AsyncIterator[peer_pb2.AnswerPartRequest], context: object
    ) -> AsyncIterator[peer_pb2.AnswerPartResponse]:
        node = self._node
        first: peer_pb2.AnswerPartRequest = await exchange.first(request_iterator)
        manifest = node.party.description.manifest(first.manifest)
        reader = await node.store.open(manifest)
        if (first.first_slot, first.slot_count) != (
            reader.slots.first_slot,
            reader.slots.slot_count,
        ):
            raise DamagedError("A partition holds other slots than its front expects.")
        shape = Shape.requested(manifest.value, first.shape)
        with await node.receiver.admit("front", shape, first.slot_count):
            query = await receive(shape, first.slot_count, first, request_iterator)
            async with contextlib.aclosing(reader.answer(first.client, shape, query)) as chunks:
                async for chunk in chunks:
                    yield peer_pb2.AnswerPartResponse(data=chunk.tobytes())
