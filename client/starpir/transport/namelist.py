"""The lists that a manifest binds: names, sizes and history. A client always has them whole."""

import secrets
import time
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from starpir.errors import FormatError
from starpir.formats import names, tags
from starpir.formats.history import History
from starpir.formats.manifest import VerifiedManifest
from starpir.formats.sizes import Sizes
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
) -> list[str]:
    """From whichever node first delivers them whole, unless more than `budget` lack the version."""
    if (folder := manifest.value.folder) is None:
        return []
    expected = _Expected("names", tags.NAMES, folder.names_bytes, folder.names_digest)
    packed = await _fetch(channels, manifest, expected, deadline, responsive, budget)
    return names.unpack(packed, manifest.value.slot_count)


async def fetch_sizes(
    channels: Channels,
    manifest: VerifiedManifest,
    deadline: calls.Deadline,
    responsive: Sequence[int],
    budget: int,
) -> Sizes:
    value = manifest.value
    digest = value.folder.sizes_digest if value.folder else b""
    expected = _Expected("sizes", tags.SIZES, value.slot_count, digest)
    return Sizes(await _fetch(channels, manifest, expected, deadline, responsive, budget))


async def fetch_history(
    channels: Channels,
    manifest: VerifiedManifest,
    deadline: calls.Deadline,
    responsive: Sequence[int] = (),
    budget: int | None = None,
    known: bytes = b"",
) -> History:
    """`known` is the history of another version, with which this one's may begin."""
    value, packed = manifest.value, b""
    if lineage := value.lineage:
        size, packed = lineage.history_bytes, known[: lineage.history_bytes]
        expected = _Expected("updates", tags.HISTORY, size, lineage.history_digest)
        if not expected.matches(packed):
            start = packed if len(packed) < size else b""
            packed = await _fetch(channels, manifest, expected, deadline, responsive, budget, start)
    return History.unpack(value.origin, value.version, packed)


class _Expected(NamedTuple):
    what: str
    tag: bytes
    size: int
    digest: bytes

    def matches(self, packed: bytes) -> bool:
        return tags.digest(self.tag, packed) == self.digest


async def _fetch(
    channels: Channels,
    manifest: VerifiedManifest,
    expected: _Expected,
    deadline: calls.Deadline,
    responsive: Sequence[int],
    budget: int | None,
    likely_start: bytes = b"",
) -> bytes:
    async def read(node: int, start: bytes) -> bytes:
        request = pb.GetNamesRequest(
            manifest=manifest.message(),
            sizes=expected.tag == tags.SIZES,
            history_from=len(start) if expected.tag == tags.HISTORY else None,
        )
        call = channels.node(node, StorageServiceStub).GetNames(request, timeout=deadline.left)
        async with calls.replies(call) as stream:
            pieces = (each.data async for each in stream)
            return start + await calls.read_exactly(pieces, expected.size - len(start))

    async def ask(node: int) -> bytes:
        if likely_start and expected.matches(packed := await read(node, likely_start)):
            return packed
        if not expected.matches(packed := await read(node, b"")):
            raise FormatError(f"its list of {expected.what} does not match the manifest", "digest")
        return packed

    others = [node for node in channels.party.description.numbers if node not in responsive]
    secrets.SystemRandom().shuffle(others)
    waiting = [*responsive, *others]
    hedge = _HEDGE_SECONDS + expected.size / _HEDGE_BYTES_PER_SECOND
    now = time.monotonic()
    async with Fanout(
        lambda node: channels.unless_lost(node, lambda: ask(node), now, expected.size), deadline
    ) as fanout:
        while (waiting or fanout.pending) and not fanout.replies:
            if budget is not None and count(fanout.faults, Cause.GONE) > budget:
                break
            if waiting:
                fanout.start([waiting.pop(0)])
            await fanout.wait(hedge)
    for packed in fanout.replies.values():
        return packed
    what = f"No node delivered the list of {expected.what}"
    raise too_many(fanout.faults, what, manifest.value.params.spare if budget is None else budget)
