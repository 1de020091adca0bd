"""Replicas of one server: each tells the others what it stores, and fetches what it lacks."""

import asyncio
import contextlib
import logging
import socket
import weakref
from collections.abc import AsyncIterator, Sequence
from pathlib import Path

import grpc

from starpir.config.identity import Identity
from starpir.errors import FormatError, NotFoundError
from starpir.formats.manifest import VerifiedManifest, check_version
from starpir.transport import calls
from starpir.transport.channels import Channels
from starpir.transport.faults import fault_of
from starpir.transport.holdings import Holding, holdings_at, newest_among
from starpir.v1 import peer_pb2 as pb
from starpir.v1.peer_pb2_grpc import ReplicaServiceServicer, ReplicaServiceStub
from starpir.v1.publishing_pb2 import StageHeader, StageRequest
from starpir.v1.storage_pb2_grpc import StorageServiceStub
from starpir_services.runtime import logs
from starpir_services.storage import sharefile
from starpir_services.storage.local import LocalStore
from starpir_services.storage.store import ShareReader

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

    async def open(self, manifest: VerifiedManifest) -> ShareReader:
        return await self._local.open(manifest)

    async def stage(self, header: StageHeader, messages: AsyncIterator[StageRequest]) -> None:
        await self._local.stage(header, messages)
        if share := self._local.shares.get(header.version):
            request = pb.SyncRequest(staged=header.version, checksum=share.header.checksum)
            await self._tell(request, len(share.raw) / _SLOW_BYTES_PER_SECOND)

    async def commit(self, manifest: VerifiedManifest) -> VerifiedManifest:
        newest = await self._adopt(manifest)
        await self._tell(pb.SyncRequest(committed=manifest.message()))
        return newest

    async def abort(self, version: bytes) -> None:
        await self._local.abort(version)
        await self._tell(pb.SyncRequest(aborted=version))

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
            await self._fetch(check_version(request.staged), request.checksum)
        elif request.HasField("committed"):
            await self._adopt(self._channels.party.description.manifest(request.committed))
        else:
            await self._local.abort(check_version(request.aborted))
        return pb.SyncResponse()

    async def CopyShare(
        self, request: pb.CopyShareRequest, context: object
    ) -> AsyncIterator[pb.CopyShareResponse]:
        share = self._local.shares.get(check_version(request.version))
        if share is None:
            raise NotFoundError("This replica does not have that share.")
        for piece in calls.split(share.raw):
            yield pb.CopyShareResponse(data=piece)

    async def _adopt(self, manifest: VerifiedManifest) -> VerifiedManifest:
        if not self._local.holds(manifest.value):
            await self._fetch(manifest.value.version, None)
        return await self._local.commit(manifest)

    async def _fetch(self, version: bytes, checksum: int | None) -> None:
        async with self._fetching.setdefault(version, asyncio.Lock()):
            share = self._local.shares.get(version)
            if share and checksum in (None, share.header.checksum):
                return
            for address in await self._siblings():
                with contextlib.suppress(grpc.aio.AioRpcError, FormatError):
                    await self._copy(address, version, checksum)
                    logs.event(logging.INFO, "copied", version=version.hex(), sibling=address)
                    return
        raise NotFoundError("No replica has that share.")

    async def _copy(self, address: str, version: bytes, checksum: int | None) -> None:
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
            header = sharefile.Share(path).header
            if header.version != version or checksum not in (None, header.checksum):
                raise FormatError("it sent another share")
            await self._local.shares.install(file, version)

    async def _tell(self, request: pb.SyncRequest, extra_seconds: float = 0) -> None:
        async def tell(address: str) -> None:
            stub = self._channels.stub(address, self._node, ReplicaServiceStub)
            try:
                await stub.Sync(request, timeout=_CALL_SECONDS + extra_seconds)
            except grpc.aio.AioRpcError as error:
                cause = fault_of(error).reason
                logs.event(logging.WARNING, "sibling passed over", sibling=address, cause=cause)

        await asyncio.gather(*map(tell, await self._siblings()))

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


async def _next_in_time(stream: AsyncIterator[pb.CopyShareResponse]) -> pb.CopyShareResponse | None:
    try:
        async with asyncio.timeout(_CALL_SECONDS):
            return await anext(stream, None)
    except TimeoutError:
        raise FormatError("its stream stalled") from None
