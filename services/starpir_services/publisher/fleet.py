"""The publisher's calls to the nodes: what they hold, staging, committing and aborting."""

import asyncio
from collections.abc import Awaitable, Callable, Collection, Iterable
from concurrent.futures import Future
from typing import TypeVar

from starpir import background
from starpir.config.description import Description
from starpir.errors import UnavailableError
from starpir.formats import tags
from starpir.formats.manifest import VerifiedManifest
from starpir.transport import calls
from starpir.transport.beacon import BeaconCaller
from starpir.transport.channels import Channels
from starpir.transport.fanout import Fanout, ask_all, retried_afresh
from starpir.transport.faults import Cause, Fault, summary
from starpir.transport.holdings import (
    HeldVersions,
    Holding,
    list_holdings,
    manifest_of,
    newest_among,
    versions_at,
)
from starpir.v1 import beacon_pb2
from starpir.v1 import publishing_pb2 as pb
from starpir.v1.beacon_pb2_grpc import TicketServiceStub
from starpir.v1.publishing_pb2_grpc import PublishingServiceStub
from starpir.v1.storage_pb2_grpc import StorageServiceStub
from starpir_services.publisher.encoder import Piece
from starpir_services.runtime import claims, machine, permits
from starpir_services.runtime.claims import Claim, Committed, Rank
from starpir_services.runtime.keys import PublisherSecret
from starpir_services.runtime.upload import StageStub, Upload, UploadError

Reply = TypeVar("Reply")

_CENSUS_SECONDS = 10
_RETRY_PAUSES = (0.1, 0.5)


class Fleet:
    """Its methods block; the calls run on the background loop."""

    def __init__(self, channels: Channels, timeout: float, secret: PublisherSecret) -> None:
        self.channels = channels
        self.timeout = timeout
        self._signing_key = secret.signing_key

    @property
    def description(self) -> Description:
        return self.channels.party.description

    def claim(self, dataset: str, rank: Rank, parent: Rank) -> Claim:
        return claims.sign(self._signing_key, dataset, rank, parent)

    def permit(self, purpose: bytes, node: int, version: bytes) -> pb.Permit:
        return permits.sign(self._signing_key, purpose, node, version)

    def ask(
        self,
        nodes: Iterable[int],
        ask: Callable[[int, calls.Deadline], Awaitable[Reply]],
        seconds: float | None = None,
        *,
        small: bool = False,
    ) -> Fanout[Reply]:
        """Waits for every node, and tries again those that were down.

        A `small` question is also put on a new connection if an old one stays silent, so it must be
        safe to have out twice. Each task opens with one, which mends the connections for the rest.
        """

        async def work() -> Fanout[Reply]:
            deadline = calls.Deadline.after(seconds or self.timeout)

            def once(node: int) -> Awaitable[Reply]:
                return ask(node, deadline)

            asking = retried_afresh(self.channels, once) if small else once
            async with Fanout(asking, deadline) as fanout:
                fanout.start(nodes)
                await fanout.finish()
                for pause in _RETRY_PAUSES:
                    down = [
                        node for node, each in fanout.faults.items() if each.cause is Cause.DOWN
                    ]
                    if down and deadline.left > 2 * pause:
                        await asyncio.sleep(pause)
                        fanout.start(down)
                        await fanout.finish()
            return fanout

        self.channels.party.current().check_dates()
        return background.run(work())

    def census(self, nodes: Iterable[int] | None = None) -> Fanout[dict[str, Holding]]:
        return self.ask(
            self.description.numbers if nodes is None else nodes,
            lambda node, deadline: list_holdings(self.channels, node, deadline),
            min(self.timeout, _CENSUS_SECONDS),
            small=True,
        )

    def versions(self, dataset: str, nodes: Iterable[int]) -> Fanout[HeldVersions]:
        def ask(node: int, deadline: calls.Deadline) -> Awaitable[HeldVersions]:
            stub = self.channels.node(node, StorageServiceStub)
            return versions_at(self.channels, stub, dataset, deadline)

        return self.ask(nodes, ask, min(self.timeout, _CENSUS_SECONDS), small=True)

    def beacon_protocol(self) -> int:
        def attempt(address: str, timeout: float) -> Awaitable[beacon_pb2.GetAccountResponse]:
            stub = self.channels.beacon(address, TicketServiceStub)
            return calls.reply(stub.GetAccount(beacon_pb2.GetAccountRequest(), timeout=timeout))

        deadline = calls.Deadline.after(min(self.timeout, _CENSUS_SECONDS))
        return background.run(BeaconCaller(self.channels).call(attempt, deadline)).status.protocol

    def settle(self, census: Fanout[dict[str, Holding]]) -> None:
        """Completes the commits that a publisher began and did not live to finish."""
        for name, newest in newest_among(census.replies.values()).items():
            behind = [
                node
                for node, held in census.replies.items()
                if name not in held or held[name].manifest != newest
            ]
            for node in self.commit(behind, newest).replies if behind else ():
                census.replies[node][name] = Holding(newest, True)

    def commit(
        self, nodes: Iterable[int], manifest: VerifiedManifest, claim: Claim | None = None
    ) -> Fanout[Committed]:
        name, key = manifest.value.name, self.description.publisher_key
        request = pb.CommitRequest(
            manifest=manifest.message(), claim=claim.message() if claim else None
        )

        async def ask(node: int, deadline: calls.Deadline) -> Committed:
            stub = self.channels.node(node, PublishingServiceStub)
            response = await calls.reply(stub.Commit(request, timeout=deadline.left))
            heard = response.claims[: claims.MAX_CLAIMS]
            return Committed(
                manifest_of(self.channels, name, response.newest),
                frozenset(claims.verify(key, name, each) for each in heard),
            )

        return self.ask(nodes, ask)

    def abort(self, nodes: Iterable[int], version: bytes) -> None:
        """A node that misses this removes the share by itself later."""

        def ask(node: int) -> Awaitable[pb.AbortResponse]:
            permit = self.permit(tags.ABORT_PERMIT, node, version)
            stub = self.channels.node(node, PublishingServiceStub)
            return stub.Abort(pb.AbortRequest(version=version, permit=permit))

        background.run(ask_all(nodes, ask, calls.Deadline.after(3)))

    def stage(
        self,
        nodes: Collection[int],
        header: pb.StageHeader,
        pieces: Iterable[Piece],
        names: bytes,
        may_lose: int,
    ) -> dict[int, Fault]:
        """Uploads in step to all `nodes`, and returns the faults of at most `may_lose`.

        `pieces` runs on this thread, one piece ahead of the network.
        """
        machine.keep_freed_memory()
        uploads = _Uploads(may_lose)
        sending: Future[None] = background.submit(uploads.open(self, nodes, header))
        try:
            for piece in pieces:
                sending.result()
                sending = background.submit(uploads.send(piece))
            sending.result()
            background.run(uploads.finish(names))
        finally:
            sending.cancel()
            background.run(uploads.close())
        return uploads.faults


class StagingError(UnavailableError):
    def __init__(self, faults: dict[int, Fault]) -> None:
        super().__init__(f"The upload failed ({summary(faults)}).")
        self.faults = faults


class _Uploads:
    def __init__(self, may_lose: int) -> None:
        self.faults: dict[int, Fault] = {}
        self._may_lose = may_lose
        self._open: dict[int, Upload] = {}

    async def open(self, fleet: Fleet, nodes: Iterable[int], common: pb.StageHeader) -> None:
        for node in nodes:
            permit = fleet.permit(tags.STAGE_PERMIT, node, common.version)
            header = pb.StageHeader(node=node, permit=permit)
            header.MergeFrom(common)
            stub = fleet.channels.node(node, StageStub)
            self._open[node] = Upload(stub, header, fleet.timeout)

    async def send(self, piece: Piece) -> None:
        await self._each(
            lambda node, upload: upload.send(
                piece.widths, piece.shares[node].data, indices=piece.indices
            )
        )

    async def finish(self, names: bytes) -> None:
        async def finish(_: int, upload: Upload) -> None:
            for piece in calls.split(names):
                await upload.send(names=piece)
            await upload.finish()

        await self._each(finish)

    async def close(self) -> None:
        for upload in list(self._open.values()):
            await upload.close()

    async def _each(self, step: Callable[[int, Upload], Awaitable[None]]) -> None:
        async def attempt(node: int, upload: Upload) -> None:
            try:
                await step(node, upload)
            except UploadError as error:
                self.faults[node] = error.fault
                await self._open.pop(node).close()

        await asyncio.gather(*(attempt(*entry) for entry in self._open.items()))
        if len(self.faults) > self._may_lose:
            raise StagingError(self.faults)
