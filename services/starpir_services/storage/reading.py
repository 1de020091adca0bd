"""The services that read: StorageService for clients, PartitionService for a node's front."""

import contextlib
from collections.abc import AsyncGenerator, AsyncIterator, Callable
from dataclasses import dataclass

from starpir.config.party import Party
from starpir.errors import DamagedError, NotFoundError
from starpir.formats.names import check_label
from starpir.formats.shape import Shape
from starpir.v1 import peer_pb2
from starpir.v1 import storage_pb2 as pb
from starpir.v1.peer_pb2_grpc import PartitionServiceServicer
from starpir.v1.storage_pb2_grpc import StorageServiceServicer
from starpir_services.runtime import guard
from starpir_services.runtime.callers import CALLER
from starpir_services.storage.holder import Holder
from starpir_services.storage.masks import Masks
from starpir_services.storage.queries import Intake


@dataclass(frozen=True)
class Node:
    """What a node's servicers work with."""

    party: Party
    holder: Holder
    intake: Intake
    masks: Masks
    status: Callable[[], pb.ServerStatus]


class Storage(StorageServiceServicer):
    def __init__(self, node: Node) -> None:
        self.node = node

    async def ListDatasets(
        self, request: pb.ListDatasetsRequest, context: object
    ) -> AsyncIterator[pb.ListDatasetsResponse]:
        for held in await self.node.holder.listing():
            yield pb.ListDatasetsResponse(manifest=held.manifest.message(), intact=held.intact)

    async def GetManifest(
        self, request: pb.GetManifestRequest, context: object
    ) -> pb.GetManifestResponse:
        manifest = await self.node.holder.newest(check_label(request.dataset, "dataset"))
        if manifest is None:
            raise NotFoundError(f"It has no dataset '{request.dataset}'.")
        return pb.GetManifestResponse(manifest=manifest.message())

    async def GetNames(
        self, request: pb.GetNamesRequest, context: object
    ) -> AsyncIterator[pb.GetNamesResponse]:
        view = await self.node.holder.open(self.node.party.description.manifest(request.manifest))
        async with contextlib.aclosing(view.names()) as pieces:
            async for piece in pieces:
                yield pb.GetNamesResponse(data=piece)

    async def Answer(
        self, request_iterator: AsyncIterator[pb.AnswerRequest], context: object
    ) -> AsyncGenerator[pb.AnswerResponse]:
        node, client = self.node, CALLER.get().name
        first: pb.AnswerRequest = await guard.first(request_iterator)
        manifest = node.party.description.manifest(first.manifest)
        view = await node.holder.open(manifest)
        value = manifest.value
        shape = Shape.requested(value, first.shape)
        # The signed manifest decides whether to mask. Nothing in the request does.
        ticket = node.masks.check_ticket(first, client, value, shape) if value.masked else None
        newer = view.newest.message() if view.newest != manifest else None

        async with node.intake.query(
            client, shape, value.slot_count, first, request_iterator
        ) as query:
            chunks = view.answer(client, shape, query)
            if ticket is not None:
                await node.masks.check_query(ticket, first.salt, query)
                chunks = node.masks.apply(first.ticket, shape, chunks)
            async with contextlib.aclosing(chunks):
                async for chunk in chunks:
                    yield pb.AnswerResponse(data=chunk.tobytes(), newer=newer)
                    newer = None

    async def GetStatus(
        self, request: pb.GetStatusRequest, context: object
    ) -> pb.GetStatusResponse:
        return pb.GetStatusResponse(status=self.node.status())


class Partition(PartitionServiceServicer):
    def __init__(self, node: Node) -> None:
        self._node = node

    async def GetPart(
        self, request: peer_pb2.GetPartRequest, context: object
    ) -> peer_pb2.GetPartResponse:
        view = await self._node.holder.open(self._node.party.description.manifest(request.manifest))
        return peer_pb2.GetPartResponse(**vars(view.extent), newest=view.newest.message())

    async def AnswerPart(
        self, request_iterator: AsyncIterator[peer_pb2.AnswerPartRequest], context: object
    ) -> AsyncIterator[peer_pb2.AnswerPartResponse]:
        node = self._node
        first: peer_pb2.AnswerPartRequest = await guard.first(request_iterator)
        manifest = node.party.description.manifest(first.manifest)
        view = await node.holder.open(manifest)
        if (first.first_slot, first.slot_count) != (view.extent.first_slot, view.extent.slot_count):
            raise DamagedError("A partition holds other slots than its front expects.")
        shape = Shape.requested(manifest.value, first.shape)
        async with (
            node.intake.query("front", shape, first.slot_count, first, request_iterator) as query,
            contextlib.aclosing(view.answer(first.client, shape, query)) as chunks,
        ):
            async for chunk in chunks:
                yield peer_pb2.AnswerPartResponse(data=chunk.tobytes())
