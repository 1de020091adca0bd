"""A folder's list of names, which is always fetched whole."""

import functools
import secrets
import unicodedata
from collections.abc import Sequence

from starpir.errors import FormatError
from starpir.formats import names
from starpir.formats.manifest import FolderInfo, VerifiedManifest
from starpir.transport import calls
from starpir.transport.channels import Channels
from starpir.transport.fanout import Fanout
from starpir.transport.faults import Cause, count, too_many
from starpir.v1 import storage_pb2 as pb
from starpir.v1.storage_pb2_grpc import StorageServiceStub

# How long one node has to deliver a list of names before the next is asked as well.
_HEDGE_SECONDS = 0.25
_HEDGE_BYTES_PER_SECOND = 10e6


class Names:
    def __init__(self, listed: list[str]) -> None:
        self.listed = listed
        # An accented name is found however the system that published it spelled the accent.
        self._index = {unicodedata.normalize("NFC", name): at for at, name in enumerate(listed)}
        self._index.update((name, at) for at, name in enumerate(listed))

    def find(self, name: str) -> int | None:
        composed = self._index.get(unicodedata.normalize("NFC", name))
        return self._index.get(name, composed)


async def fetch_names(
    channels: Channels,
    manifest: VerifiedManifest,
    deadline: calls.Deadline,
    responsive: Sequence[int] = (),
    budget: int | None = None,
    give_up: bool = True,
) -> list[str]:
    """A folder's names from whichever node first delivers them whole.

    With `give_up`, it stops once more than `budget` nodes lack the version.
    """
    expected = manifest.value.folder
    if expected is None:
        return []
    others = [node for node in channels.party.description.numbers if node not in responsive]
    secrets.SystemRandom().shuffle(others)
    ask = functools.partial(_read_names, channels, manifest, expected, deadline)
    spare = manifest.value.params.spare if budget is None else budget
    waiting = [*responsive, *others]
    hedge = _HEDGE_SECONDS + expected.names_bytes / _HEDGE_BYTES_PER_SECOND
    async with Fanout(ask, deadline) as fanout:
        while (waiting or fanout.pending) and not fanout.replies:
            if give_up and count(fanout.faults, Cause.GONE) > spare:
                break
            if waiting:
                fanout.start([waiting.pop(0)])
            await fanout.wait(hedge)
    for packed in fanout.replies.values():
        return names.unpack(packed, manifest.value.slot_count)
    raise too_many(fanout.faults, "No node delivered the list of names", spare)


async def _read_names(
    channels: Channels,
    manifest: VerifiedManifest,
    expected: FolderInfo,
    deadline: calls.Deadline,
    node: int,
) -> bytes:
    stub = channels.node(node, StorageServiceStub)
    call = stub.GetNames(pb.GetNamesRequest(manifest=manifest.message()), timeout=deadline.left)
    async with calls.replies(call) as stream:
        packed = await calls.read_exactly(
            (each.data async for each in stream), expected.names_bytes
        )
    if FolderInfo.of(packed) != expected:
        raise FormatError("its list of names does not match the manifest", "digest")
    return packed
