"""Asks a node which versions it holds, and verifies what it says."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from starpir import limits
from starpir.errors import FormatError
from starpir.formats.manifest import MAX_FORMAT, VerifiedManifest
from starpir.transport import calls
from starpir.transport.channels import Channels
from starpir.v1 import storage_pb2 as pb
from starpir.v1.manifest_pb2 import SignedManifest
from starpir.v1.storage_pb2_grpc import StorageServiceStub

if TYPE_CHECKING:
    from starpir.v1.storage_pb2_grpc import StorageServiceAsyncStub


@dataclass(frozen=True)
class Holding:
    manifest: VerifiedManifest
    intact: bool


@dataclass(frozen=True)
class HeldVersions:
    """A node that is not `updatable` runs an earlier release, and names its newest alone."""

    held: dict[VerifiedManifest, Holding]
    updatable: bool

    def has(self, version: bytes) -> bool:
        return any(e.intact and e.manifest.value.version == version for e in self.held.values())


def manifest_of(channels: Channels, dataset: str, signed: SignedManifest) -> VerifiedManifest:
    manifest = channels.party.description.manifest(signed)
    if manifest.value.name != dataset:
        raise FormatError("it sent the manifest of another dataset", "name")
    return manifest


async def get_manifest(
    channels: Channels, node: int, dataset: str, deadline: calls.Deadline
) -> VerifiedManifest:
    stub = channels.node(node, StorageServiceStub)
    request = pb.GetManifestRequest(dataset=dataset)
    response = await calls.reply(stub.GetManifest(request, timeout=deadline.left))
    return manifest_of(channels, dataset, response.manifest)


async def list_holdings(
    channels: Channels, node: int, deadline: calls.Deadline
) -> dict[str, Holding]:
    return await holdings_at(channels, channels.node(node, StorageServiceStub), deadline)


async def holdings_at(
    channels: Channels, stub: "StorageServiceAsyncStub", deadline: calls.Deadline
) -> dict[str, Holding]:
    found: dict[str, Holding] = {}
    call = stub.ListDatasets(pb.ListDatasetsRequest(max_format=MAX_FORMAT), timeout=deadline.left)
    async with calls.replies(call) as stream:
        async for message in stream:
            manifest = channels.party.description.manifest(message.manifest)
            if manifest.value.name in found or len(found) >= limits.MAX_DATASETS:
                raise FormatError("it listed a dataset twice, or too many")
            found[manifest.value.name] = Holding(manifest, message.intact)
    return found


async def versions_at(
    channels: Channels, stub: "StorageServiceAsyncStub", dataset: str, deadline: calls.Deadline
) -> HeldVersions:
    held, updatable, count = {}, True, 0
    request = pb.ListDatasetsRequest(max_format=MAX_FORMAT, versions_of=dataset)
    async with calls.replies(stub.ListDatasets(request, timeout=deadline.left)) as stream:
        async for message in stream:
            if (count := count + 1) > limits.MAX_DATASETS:
                raise FormatError("it listed too many versions")
            manifest = channels.party.description.manifest(message.manifest)
            updatable &= message.updatable
            if manifest.value.name == dataset:
                held[manifest] = Holding(manifest, message.intact)
    return HeldVersions(held, updatable)


def newest_among(listings: Iterable[dict[str, Holding]]) -> dict[str, VerifiedManifest]:
    every = (held.manifest for listing in listings for held in listing.values())
    by_age = sorted(every, key=lambda manifest: (manifest.value.name, manifest.value.rank))
    return {manifest.value.name: manifest for manifest in by_age}
