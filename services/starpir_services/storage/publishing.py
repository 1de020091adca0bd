"""PublishingService: uploads, commits, and reading a share back."""

import contextlib
from collections.abc import AsyncIterator

from starpir import limits
from starpir.config.party import Party
from starpir.errors import DeniedError, Error, InputError
from starpir.formats import tags
from starpir.formats.manifest import check_version
from starpir.formats.names import check_label
from starpir.v1 import publishing_pb2 as pb
from starpir.v1.publishing_pb2_grpc import PublishingServiceServicer
from starpir_services.runtime import claims, exchange
from starpir_services.runtime.admission import AdmissionQueue
from starpir_services.runtime.config import Capacity
from starpir_services.storage.permits import PermitChecker
from starpir_services.storage.revoked import RevokedClients
from starpir_services.storage.store import ShareStore

_UPLOADS = Capacity(active=8, queued=32)


class PublishingService(PublishingServiceServicer):
    def __init__(
        self,
        party: Party,
        store: ShareStore,
        revoked: RevokedClients,
        permits: PermitChecker,
        unsigned_uploads: bool,
    ) -> None:
        self._permits = permits
        self._unsigned_uploads = unsigned_uploads
        self._party = party
        self._store = store
        self._revoked = revoked
        self._admission = AdmissionQueue(_UPLOADS, parts=1)

    async def Stage(
        self, request_iterator: AsyncIterator[pb.StageRequest], context: object
    ) -> AsyncIterator[pb.StageResponse]:
        try:
            first: pb.StageRequest = await exchange.first(request_iterator)
            check_version(first.header.version)
            own = self._party.current().identity
            if str(first.header.node) != own.name:
                raise InputError(f"The share is for node {first.header.node}, and this is {own}.")
            if first.header.HasField("permit"):
                self._permits.verify(first.header.permit, tags.STAGE_PERMIT, first.header.version)
            elif not self._unsigned_uploads or first.header.HasField("patch"):
                raise DeniedError(
                    "It takes only uploads signed with publisher.secret. Upgrade the publisher."
                )
            base = None
            if first.header.HasField("patch"):
                base = self._party.description.manifest(first.header.patch.base)
            with await self._admission.enter("publisher", limits.MAX_MESSAGE_BYTES):
                await self._store.stage(first.header, _up_to_trailer(first, request_iterator), base)
        except Error as error:
            yield pb.StageResponse(failure=str(error))
            raise
        yield pb.StageResponse()

    async def Commit(self, request: pb.CommitRequest, context: object) -> pb.CommitResponse:
        description, claim = self._party.description, None
        manifest = description.manifest(request.manifest)
        if request.HasField("claim"):
            claim = claims.verify(description.publisher_key, manifest.value.name, request.claim)
        committed = await self._store.commit(manifest, claim)
        return pb.CommitResponse(
            newest=committed.newest.message(),
            claims=[each.message() for each in sorted(committed.claims)[-claims.MAX_CLAIMS :]],
        )

    async def Abort(self, request: pb.AbortRequest, context: object) -> pb.AbortResponse:
        check_version(request.version)
        # Other nodes may have committed a staged share, so dropping it takes a signature too.
        if request.HasField("permit"):
            self._permits.verify(request.permit, tags.ABORT_PERMIT, request.version)
            await self._store.abort(request)
        return pb.AbortResponse()

    async def ReadWidths(
        self, request: pb.ReadWidthsRequest, context: object
    ) -> AsyncIterator[pb.ReadWidthsResponse]:
        reader = await self._store.open(self._party.description.manifest(request.manifest))
        async with contextlib.aclosing(reader.widths()) as pieces:
            async for piece in pieces:
                yield pb.ReadWidthsResponse(widths=piece)

    async def ReadShare(
        self, request: pb.ReadShareRequest, context: object
    ) -> pb.ReadShareResponse:
        reader = await self._store.open(self._party.description.manifest(request.manifest))
        size = reader.slots.share_bytes
        if request.length > limits.CHUNK_BYTES or request.offset + request.length > size:
            raise InputError(f"Read at most 1 MiB at a time, within the share's {size} bytes.")
        return pb.ReadShareResponse(data=await reader.read(request.offset, request.length))

    async def Revoke(self, request: pb.RevokeRequest, context: object) -> pb.RevokeResponse:
        await self._revoked.add([check_label(request.client, "client")])
        return pb.RevokeResponse()


async def _up_to_trailer(
    message: pb.StageRequest, rest: AsyncIterator[pb.StageRequest]
) -> AsyncIterator[pb.StageRequest]:
    yield message
    while not message.HasField("trailer"):
        try:
            message = await anext(rest)
        except StopAsyncIteration:
            raise InputError("The upload ended before its trailer, and was discarded.") from None
        yield message
