"""A node's front: storage that is split by slot range over the node's own pods."""

import asyncio
import contextlib
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable, Iterator, Sequence
from typing import TypeVar

import grpc
import numpy as np

from starpir.config.identity import Identity
from starpir.errors import DamagedError, FormatError, NotFoundError, UnavailableError
from starpir.field import Bytes
from starpir.formats.manifest import Kind, VerifiedManifest
from starpir.formats.shape import Shape
from starpir.transport import answers, calls
from starpir.transport.channels import Channels, Stub
from starpir.transport.faults import fault_of
from starpir.transport.holdings import Holding, holdings_at, manifest_of, newest_among, versions_at
from starpir.v1 import peer_pb2, publishing_pb2, storage_pb2
from starpir.v1.peer_pb2_grpc import PartitionServiceStub
from starpir.v1.publishing_pb2_grpc import PublishingServiceStub
from starpir.v1.storage_pb2_grpc import StorageServiceStub
from starpir_services.runtime import claims
from starpir_services.runtime.claims import Claim, Committed
from starpir_services.runtime.upload import StageStub
from starpir_services.storage.splitter import split_upload
from starpir_services.storage.store import SlotRange

Result = TypeVar("Result")

_CALL_SECONDS = 30


class PartitionClient:
    """One partition, reached with the node's own certificate."""

    def __init__(self, channels: Channels, node: Identity, address: str) -> None:
        self.channels = channels
        self._node = node
        self._address = address

    def stub(self, kind: Callable[[grpc.aio.Channel], Stub]) -> Stub:
        return self.channels.stub(self._address, self._node, kind)


@contextlib.contextmanager
def _as_own_failure() -> Iterator[None]:
    try:
        yield
    except grpc.aio.AioRpcError as error:
        reason = fault_of(error).reason
        if error.code() is grpc.StatusCode.NOT_FOUND:
            raise NotFoundError(f"{reason}.") from None
        if error.code() is grpc.StatusCode.DATA_LOSS:
            raise DamagedError(f"{reason}.") from None
        raise UnavailableError(f"One of its partitions failed ({reason}).") from None
    except FormatError as error:
        raise UnavailableError(f"One of its partitions failed ({error}).") from None


class PartitionedStore:
    """Keeps no state, so that a node can have any number of fronts."""

    def __init__(self, channels: Channels, node: Identity, addresses: Sequence[str]) -> None:
        self._parts = [PartitionClient(channels, node, address) for address in addresses]
        self._channels = channels

    async def newest(self, dataset: str) -> VerifiedManifest | None:
        async def ask(part: PartitionClient) -> VerifiedManifest | None:
            request = storage_pb2.GetManifestRequest(dataset=dataset)
            with contextlib.suppress(NotFoundError), _as_own_failure():
                call = part.stub(StorageServiceStub).GetManifest(request, timeout=_CALL_SECONDS)
                return manifest_of(self._channels, dataset, (await call).manifest)
            return None

        return max(filter(None, await self._each(ask)), key=_rank, default=None)

    async def listing(self) -> list[Holding]:
        deadline = calls.Deadline.after(_CALL_SECONDS)
        listings = await self._each(
            lambda part: holdings_at(self._channels, part.stub(StorageServiceStub), deadline)
        )
        return [
            await self._holding(manifest, [each.get(name) for each in listings])
            for name, manifest in newest_among(listings).items()
        ]

    async def versions_of(self, dataset: str) -> list[Holding]:
        deadline = calls.Deadline.after(_CALL_SECONDS)
        parts = await self._each(
            lambda part: versions_at(
                self._channels, part.stub(StorageServiceStub), dataset, deadline
            )
        )
        if any(each.held and not each.updatable for each in parts):
            raise UnavailableError("One of its partitions runs an earlier release. Upgrade it.")
        manifests = sorted({manifest for each in parts for manifest in each.held}, key=_rank)
        return [
            await self._holding(manifest, [each.held.get(manifest) for each in parts])
            for manifest in manifests
        ]

    async def _holding(self, manifest: VerifiedManifest, parts: list[Holding | None]) -> Holding:
        intact = all(each == Holding(manifest, True) for each in parts)
        if intact and manifest.value.kind is not Kind.DELETED:
            # Whole parts may still not add up to a whole share.
            try:
                await self.open(manifest)
            except (DamagedError, NotFoundError):
                intact = False
        return Holding(manifest, intact)

    async def open(self, manifest: VerifiedManifest) -> "_PartitionedReader":
        request = peer_pb2.GetPartRequest(manifest=manifest.message())
        replies = await self._each(
            lambda part: part.stub(PartitionServiceStub).GetPart(request, timeout=_CALL_SECONDS)
        )
        extents = [
            SlotRange(each.first_slot, each.slot_count, each.share_bytes) for each in replies
        ]
        starts = [each.first_slot for each in extents] + [manifest.value.slot_count]
        if starts != [0] + [each.first_slot + each.slot_count for each in extents]:
            raise DamagedError(
                f"Its partitions do not cover '{manifest.value.name}'. After changing their "
                "number or order, run `starpir repair`."
            )
        description = self._channels.party.description
        newest = max((description.manifest(each.newest) for each in replies), key=_rank)
        return _PartitionedReader(manifest, newest, list(zip(self._parts, extents, strict=True)))

    async def stage(
        self,
        header: publishing_pb2.StageHeader,
        messages: AsyncIterator[publishing_pb2.StageRequest],
        base: VerifiedManifest | None,
    ) -> None:
        stubs = [part.stub(StageStub) for part in self._parts]
        await split_upload(stubs, header, messages, (await self.open(base)).extents if base else ())

    async def commit(self, manifest: VerifiedManifest, claim: Claim | None) -> Committed:
        request = publishing_pb2.CommitRequest(
            manifest=manifest.message(), claim=claim.message() if claim else None
        )
        replies = await self._each(lambda part: part.stub(PublishingServiceStub).Commit(request))
        description, name = self._channels.party.description, manifest.value.name
        heard = (each for reply in replies for each in reply.claims)
        return Committed(
            max((description.manifest(each.newest) for each in replies), key=_rank),
            frozenset(claims.verify(description.publisher_key, name, each) for each in heard),
        )

    async def abort(self, request: publishing_pb2.AbortRequest) -> None:
        await self._each(
            lambda part: part.stub(PublishingServiceStub).Abort(request, timeout=_CALL_SECONDS)
        )

    async def _each(self, ask: Callable[[PartitionClient], Awaitable[Result]]) -> list[Result]:
        """Lets every call end before it raises, so that a commit reaches all that it can."""
        outcomes = await asyncio.gather(*map(ask, self._parts), return_exceptions=True)
        results = []
        with _as_own_failure():
            for outcome in outcomes:
                if isinstance(outcome, BaseException):
                    raise outcome
                results.append(outcome)
        return results


def _rank(manifest: VerifiedManifest) -> tuple[int, int, bytes]:
    return manifest.value.rank


class _PartitionedReader:
    def __init__(
        self,
        manifest: VerifiedManifest,
        newest: VerifiedManifest,
        parts: list[tuple[PartitionClient, SlotRange]],
    ) -> None:
        self.slots = SlotRange(0, manifest.value.slot_count, sum(e.share_bytes for _, e in parts))
        self.newest = newest
        self.extents = [extent for _, extent in parts]
        self._manifest = manifest.message()
        self._last = parts[-1][0]
        self._parts = [(part, extent) for part, extent in parts if extent.slot_count]

    async def answer(self, client: str, shape: Shape, query: Bytes) -> AsyncGenerator[Bytes]:
        """Answers are linear in the share, so the partitions' answers add up."""
        with _as_own_failure():
            async with contextlib.AsyncExitStack() as stack:
                streams = []
                for part, extent in self._parts:
                    requests = self._requests(client, shape, extent, query)
                    call = part.stub(PartitionServiceStub).AnswerPart(requests)
                    streams.append(await stack.enter_async_context(calls.replies(call)))
                for chunk in shape.chunks():
                    total = np.zeros(chunk.size, np.uint8)
                    for stream in streams:
                        message = await anext(stream, None)
                        if message is None or len(data := message.data) != total.size:
                            raise FormatError("its answer has the wrong length")
                        total ^= np.frombuffer(data, np.uint8)
                    yield total.reshape(chunk.dimensions)
                for stream in streams:
                    await anext(stream, None)

    def _requests(
        self, client: str, shape: Shape, extent: SlotRange, query: Bytes
    ) -> Iterator[peer_pb2.AnswerPartRequest]:
        first = peer_pb2.AnswerPartRequest(
            manifest=self._manifest,
            shape=shape.message(),
            first_slot=extent.first_slot,
            slot_count=extent.slot_count,
            client=client,
        )
        cut = query[:, extent.first_slot : extent.first_slot + extent.slot_count]
        return answers.requests(first, np.ascontiguousarray(cut))

    def names(self) -> AsyncGenerator[bytes]:
        return self._list(storage_pb2.GetNamesRequest(manifest=self._manifest))

    def history(self, start: int) -> AsyncGenerator[bytes]:
        return self._list(storage_pb2.GetNamesRequest(manifest=self._manifest, history_from=start))

    async def _list(self, request: storage_pb2.GetNamesRequest) -> AsyncGenerator[bytes]:
        stub = self._last.stub(StorageServiceStub)
        with _as_own_failure():
            async with calls.replies(stub.GetNames(request)) as stream:
                async for message in stream:
                    yield message.data

    async def widths(self) -> AsyncGenerator[bytes]:
        request = publishing_pb2.ReadWidthsRequest(manifest=self._manifest)
        with _as_own_failure():
            for part, _ in self._parts:
                async with calls.replies(
                    part.stub(PublishingServiceStub).ReadWidths(request)
                ) as stream:
                    async for message in stream:
                        yield message.widths

    async def read(self, offset: int, length: int) -> bytes:
        data = b""
        for part, extent in self._parts:
            if (size := min(length - len(data), extent.share_bytes - offset)) > 0:
                request = publishing_pb2.ReadShareRequest(
                    manifest=self._manifest, offset=offset, length=size
                )
                with _as_own_failure():
                    stub = part.stub(PublishingServiceStub)
                    data += (await stub.ReadShare(request, timeout=_CALL_SECONDS)).data
            offset = max(offset - extent.share_bytes, 0)
        return data
