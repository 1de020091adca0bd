"""Asks the nodes which versions they have, and stops as soon as the replies settle it."""

from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

from starpir import limits
from starpir.errors import FormatError
from starpir.formats.manifest import VerifiedManifest
from starpir.transport import calls
from starpir.transport.channels import Channels
from starpir.transport.fanout import Fanout
from starpir.transport.faults import Cause, count, too_many
from starpir.v1 import storage_pb2 as pb
from starpir.v1.manifest_pb2 import SignedManifest
from starpir.v1.storage_pb2_grpc import StorageServiceStub

if TYPE_CHECKING:
    from starpir.v1.storage_pb2_grpc import StorageServiceAsyncStub

Reply = TypeVar("Reply")

# With too few replies for certainty, how long the other nodes get.
_PATIENCE_SECONDS = 1.0


@dataclass(frozen=True)
class Holding:
    manifest: VerifiedManifest
    intact: bool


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
    call = stub.ListDatasets(pb.ListDatasetsRequest(), timeout=deadline.left)
    async with calls.replies(call) as stream:
        async for message in stream:
            manifest = channels.party.description.manifest(message.manifest)
            if manifest.value.name in found or len(found) >= limits.MAX_DATASETS:
                raise FormatError("it listed a dataset twice, or too many")
            found[manifest.value.name] = Holding(manifest, message.intact)
    return found


async def survey(
    channels: Channels,
    ask: Callable[[int], Awaitable[Reply]],
    deadline: calls.Deadline,
    useful: Callable[[Reply], bool] = lambda _: True,
    spare_of: Callable[[Reply], int] = lambda _: 0,
) -> Fanout[Reply]:
    """Replies from 2b+r+1 nodes, of which one at least is honest and up to date.

    A reply's `spare_of` may raise the cluster's 2b+r. Where that many cannot be promised, n-2b-r
    replies do after a short wait, which is also made before concluding that there is nothing.
    """
    description = channels.party.description
    params = description.params
    async with Fanout(ask, deadline) as fanout:
        fanout.start(description.numbers)
        patience: calls.Deadline | None = None
        while True:
            await fanout.wait(patience.left if patience else None)
            heard = len(fanout.replies) + count(fanout.faults, Cause.GONE)
            found = any(map(useful, fanout.replies.values()))
            spare = max([params.spare, *map(spare_of, fanout.replies.values())])
            if heard > spare and found:
                return fanout
            passable = heard >= min(params.n - spare, spare + 1)
            # A dataset with a smaller k can be read from fewer nodes than the cluster's K.
            if not fanout.pending and (passable or found):
                return fanout
            if patience and not patience.left:
                return fanout
            if not fanout.pending or count(fanout.faults, Cause.DENIED) > params.spare:
                raise too_many(fanout.faults, "Too few nodes answered", params.spare)
            if passable and not patience:
                patience = deadline.within(_PATIENCE_SECONDS)


async def newest_of_each(
    channels: Channels, deadline: calls.Deadline
) -> dict[str, VerifiedManifest]:
    """Every dataset's newest manifest, deleted ones included."""
    fanout = await survey(channels, lambda node: list_holdings(channels, node, deadline), deadline)
    return newest_among(fanout.replies.values())


def newest_among(listings: Iterable[dict[str, Holding]]) -> dict[str, VerifiedManifest]:
    every = (held.manifest for listing in listings for held in listing.values())
    by_age = sorted(every, key=lambda manifest: (manifest.value.name, manifest.value.rank))
    return {manifest.value.name: manifest for manifest in by_age}
