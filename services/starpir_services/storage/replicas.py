"""Replicas of one server: each tells the others what it stores, and fetches what it lacks."""

import asyncio
import contextlib
import functools
import hashlib
import logging
import socket
import weakref
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from pathlib import Path

import grpc

from starpir.config.identity import Identity
from starpir.errors import DeniedError, FormatError, NotFoundError
from starpir.formats import tags
from starpir.formats.manifest import VerifiedManifest, check_version
from starpir.transport import calls
from starpir.transport.channels import Channels
from starpir.transport.faults import fault_of
from starpir.transport.holdings import Holding, holdings_at, newest_among
from starpir.v1 import peer_pb2 as pb
from starpir.v1.peer_pb2_grpc import ReplicaServiceServicer, ReplicaServiceStub
from starpir.v1.publishing_pb2 import AbortRequest, StageHeader, StageRequest
from starpir.v1.publishing_pb2 import Claim as SignedClaim
from starpir.v1.storage_pb2_grpc import StorageServiceStub
from starpir_services.runtime import claims, logs
from starpir_services.runtime.claims import Claim, Committed
from starpir_services.storage import sharefile
from starpir_services.storage.local import LocalStore
from starpir_services.storage.permits import OCCUPIED, USED_PERMIT
from starpir_services.storage.store import ShareReader

_ShareTest = Callable[[sharefile.Share], Awaitable[bool]]

_CALL_SECONDS = 10
_SLOW_BYTES_PER_SECOND = 5e6


class ReplicatedStore(ReplicaServiceServicer):
    """A store that keeps its siblings level, and the service through which they do the same.

    A sibling that cannot be reached is passed over; it catches up by itself.
    """

    def __init__(
        self, local: LocalStore, channels: Channels, node: Identity, siblings: Sequence[str]
    ) -> None:
        self._local = local
        self._channels = channels
        self._node = node
        self._names = siblings
        self._addresses: set[str] = set()
        self._fetching = weakref.WeakValueDictionary[bytes, asyncio.Lock]()

    async def newest(self, dataset: str) -> VerifiedManifest | None:
        return await self._local.newest(dataset)

    async def listing(self) -> list[Holding]:
        return await self._local.listing()

    async def versions_of(self, dataset: str) -> list[Holding]:
        return await self._local.versions_of(dataset)

    async def open(self, manifest: VerifiedManifest) -> ShareReader:
        return await self._local.open(manifest)

    async def stage(
        self,
        header: StageHeader,
        messages: AsyncIterator[StageRequest],
        base: VerifiedManifest | None,
    ) -> None:
        signed = header.HasField("permit")
        if not signed:
            messages = self._unless_held_by_a_sibling(header.version, messages)
        await self._local.stage(header, messages, base)
        if self._names and (share := self._local.shares.get(header.version)):
            request = pb.SyncRequest(staged=header.version, checksum=share.header.checksum)
            if signed:
                request.permit.CopyFrom(header.permit)
                request.digest = await _digest(share)
            await self._tell(request, len(share.raw) / _SLOW_BYTES_PER_SECOND)

    async def commit(self, manifest: VerifiedManifest, claim: Claim | None) -> Committed:
        own = await self._adopt(manifest, claim)
        news = pb.SyncRequest(
            committed=manifest.message(), claim=claim.message() if claim else None
        )
        heard = [each for reply in await self._tell(news) for each in reply.claims]
        return Committed(own.newest, own.claims.union(self._claims(manifest, heard)))

    async def abort(self, request: AbortRequest) -> None:
        await self._local.abort(request)
        await self._tell(pb.SyncRequest(aborted=request.version, permit=request.permit))

    async def catch_up(self) -> bool:
        """Fetches what a sibling has and this replica lacks or found damaged.

        Returns whether this replica now has all that the siblings within reach have.
        """
        self._channels.party.current().check_dates()
        listings = []
        for address in await self._siblings():
            stub = self._channels.stub(address, self._node, StorageServiceStub)
            with contextlib.suppress(grpc.aio.AioRpcError, FormatError):
                deadline = calls.Deadline.after(_CALL_SECONDS)
                listings.append(await holdings_at(self._channels, stub, deadline))
        level = True
        for name, theirs in newest_among(listings).items():
            ours = await self._local.newest(name)
            behind = ours is None or ours.value.rank < theirs.value.rank
            if behind or (ours == theirs and not self._local.holds(theirs.value)):
                try:
                    await self._adopt(theirs)
                except NotFoundError:
                    # If no sibling has it whole, waiting will not help: that takes a repair.
                    level &= all(each.get(name) != Holding(theirs, True) for each in listings)
        return level

    async def Sync(self, request: pb.SyncRequest, context: object) -> pb.SyncResponse:
        if request.HasField("staged"):
            await self._take_staged(request)
        elif request.HasField("committed"):
            manifest = self._channels.party.description.manifest(request.committed)
            given = self._claims(manifest, [request.claim] if request.HasField("claim") else [])
            committed = await self._adopt(manifest, *given)
            return pb.SyncResponse(claims=[each.message() for each in committed.claims])
        else:
            abort = AbortRequest(version=check_version(request.aborted), permit=request.permit)
            if request.HasField("permit"):
                self._local.permits.verify(abort.permit, tags.ABORT_PERMIT, abort.version)
                await self._local.abort(abort)
        return pb.SyncResponse()

    async def CopyShare(
        self, request: pb.CopyShareRequest, context: object
    ) -> AsyncIterator[pb.CopyShareResponse]:
        share = self._local.shares.get(check_version(request.version))
        if share is None:
            raise NotFoundError("This replica does not have that share.")
        for piece in calls.split(share.raw):
            yield pb.CopyShareResponse(data=piece)

    async def _unless_held_by_a_sibling(
        self, version: bytes, messages: AsyncIterator[StageRequest]
    ) -> AsyncIterator[StageRequest]:
        """A replica that is behind must not take another share in place of its siblings'."""
        async for message in messages:
            yield message
        request = pb.CopyShareRequest(version=version)
        for address in await self._siblings():
            stub = self._channels.stub(address, self._node, ReplicaServiceStub)
            with contextlib.suppress(grpc.aio.AioRpcError, FormatError):
                async with calls.replies(stub.CopyShare(request)) as stream:
                    if await _next_in_time(stream):
                        raise DeniedError(OCCUPIED)

    async def _take_staged(self, news: pb.SyncRequest) -> None:
        version, signed = check_version(news.staged), news.HasField("permit")

        async def is_wanted(share: sharefile.Share) -> bool:
            if signed:
                return await _digest(share) == news.digest
            return share.header.checksum == news.checksum

        if not signed:
            vacant = functools.partial(self._local.check_vacant, version)
            await self._fetch(version, is_wanted, vacant)
            return
        self._local.permits.verify(news.permit, tags.STAGE_PERMIT, version)
        unused = await self._local.permits.use(news.permit)

        def check_unused() -> None:
            if not unused:
                raise DeniedError(USED_PERMIT)

        await self._fetch(version, is_wanted, check_unused)

    def _claims(self, manifest: VerifiedManifest, messages: Sequence[SignedClaim]) -> list[Claim]:
        key = self._channels.party.description.publisher_key
        return [claims.verify(key, manifest.value.name, each) for each in messages]

    async def _adopt(self, manifest: VerifiedManifest, claim: Claim | None = None) -> Committed:
        await self._local.end_weaker(manifest)
        value = manifest.value

        def check_still_lacking() -> None:
            if self._local.holds(value):
                raise FormatError("an upload came first")

        if not self._local.holds(value) and not self._local.versions.has_ended(value):
            await self._fetch(value.version, _any_share, check_still_lacking)
        return await self._local.commit(manifest, claim)

    async def _fetch(
        self, version: bytes, is_wanted: _ShareTest, last_check: Callable[[], None]
    ) -> None:
        async def held() -> bool:
            share = self._local.shares.get(version)
            return share is not None and await is_wanted(share)

        async with self._fetching.setdefault(version, asyncio.Lock()):
            if await held():
                return
            for address in await self._siblings():
                with contextlib.suppress(grpc.aio.AioRpcError, FormatError):
                    await self._copy(address, version, is_wanted, last_check)
                    logs.event(logging.INFO, "copied", version=version.hex(), sibling=address)
                    return
            if not await held():
                raise NotFoundError("No replica has that share.")

    async def _copy(
        self, address: str, version: bytes, is_wanted: _ShareTest, last_check: Callable[[], None]
    ) -> None:
        stub = self._channels.stub(address, self._node, ReplicaServiceStub)
        with self._local.shares.incoming(0) as file:
            async with calls.replies(
                stub.CopyShare(pb.CopyShareRequest(version=version))
            ) as stream:
                while message := await _next_in_time(stream):
                    await asyncio.to_thread(file.write, message.data)
            file.flush()
            path = Path(file.name)
            await asyncio.to_thread(sum, sharefile.check(path))
            share = sharefile.Share(path)
            if share.header.version != version or not await is_wanted(share):
                raise FormatError("it sent another share")
            await self._local.shares.install(file, version, last_check)

    async def _tell(
        self, request: pb.SyncRequest, extra_seconds: float = 0
    ) -> list[pb.SyncResponse]:
        replies = []

        async def tell(address: str) -> None:
            stub = self._channels.stub(address, self._node, ReplicaServiceStub)
            try:
                replies.append(await stub.Sync(request, timeout=_CALL_SECONDS + extra_seconds))
            except grpc.aio.AioRpcError as error:
                cause = fault_of(error).reason
                logs.event(logging.WARNING, "sibling passed over", sibling=address, cause=cause)

        await asyncio.gather(*map(tell, await self._siblings()))
        return replies

    async def _siblings(self) -> list[str]:
        """Every address behind the configured names. Calling oneself is harmless."""
        found = set()
        for name in self._names:
            host, _, port = name.rpartition(":")
            with contextlib.suppress(socket.gaierror):
                entries = await asyncio.get_running_loop().getaddrinfo(
                    host.strip("[]"), port, type=socket.SOCK_STREAM
                )
                for family, _, _, _, (ip, *_) in entries:
                    found.add(f"[{ip}]:{port}" if family == socket.AF_INET6 else f"{ip}:{port}")
        for address in self._addresses - found:
            self._channels.forget(address, self._node)
        self._addresses = found
        return sorted(found)


async def _any_share(_: sharefile.Share) -> bool:
    return True


async def _digest(share: sharefile.Share) -> bytes:
    """A false share can be made to have the true one's checksum."""
    return await asyncio.to_thread(lambda: hashlib.sha256(share.raw).digest())


async def _next_in_time(stream: AsyncIterator[pb.CopyShareResponse]) -> pb.CopyShareResponse | None:
    try:
        async with asyncio.timeout(_CALL_SECONDS):
            return await anext(stream, None)
    except TimeoutError:
        raise FormatError("its stream stalled") from None
