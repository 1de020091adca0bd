"""Chooses the version to read, and caches manifests and lists of names."""

import time
from collections.abc import Awaitable, Collection, Sequence
from dataclasses import dataclass, field

from starpir.config.serials import Serials
from starpir.engine import survey
from starpir.errors import NotFoundError, UnavailableError
from starpir.formats.manifest import Kind, VerifiedManifest
from starpir.transport import calls
from starpir.transport.channels import Channels
from starpir.transport.holdings import get_manifest
from starpir.transport.namelist import Names, fetch_names

# If the beacon missed a commit, a manifest older than this could cost a credit for nothing.
_MASKED_SECONDS = 60


@dataclass
class _Entry:
    manifest: VerifiedManifest
    checked: float
    sources: Sequence[int] = ()
    names: Names | None = field(default=None, repr=False)


class Catalog:
    def __init__(self, channels: Channels, serials: Serials, least_spare: int) -> None:
        self._least_spare = least_spare
        self._channels = channels
        self._serials = serials
        self._entries: dict[str, _Entry] = {}

    async def resolve(
        self,
        dataset: str,
        deadline: calls.Deadline,
        *,
        optimistic: bool = False,
        avoid: Collection[bytes] = (),
    ) -> VerifiedManifest:
        """The newest version, leaving out the ids in `avoid`.

        An `optimistic` caller hears of newer versions from the beacon or in the answers, and
        starts over. It gets the cached manifest without a call.
        """
        entry = self._entries.get(dataset)
        if (
            entry is None
            or not (optimistic and self._usable(entry))
            or entry.manifest.value.version in avoid
        ):
            entry = await self._refresh(dataset, deadline, avoid)
        if entry.manifest.value.kind is Kind.DELETED:
            self.used(entry.manifest)
            raise NotFoundError(f"The dataset '{dataset}' was deleted. See `starpir ls`.")
        return entry.manifest

    def learn(self, manifest: VerifiedManifest) -> None:
        """Takes note of a version that a node mentioned."""
        entry = self._entries.get(manifest.value.name)
        if entry is None or manifest.value.rank > entry.manifest.value.rank:
            self._entries[manifest.value.name] = _Entry(manifest, time.monotonic())

    def doubt(self, dataset: str) -> None:
        """Makes the next `resolve` ask the nodes."""
        if entry := self._entries.get(dataset):
            entry.checked = 0

    def used(self, manifest: VerifiedManifest) -> None:
        self._serials.used(manifest.value.name, manifest.value.serial)

    async def names(self, manifest: VerifiedManifest, deadline: calls.Deadline) -> Names:
        entry = self._entries.get(manifest.value.name)
        if entry is None or entry.manifest != manifest:
            entry = _Entry(manifest, 0)
        if entry.names is None:
            listed = await fetch_names(self._channels, manifest, deadline, entry.sources)
            entry.names = Names(listed)
        return entry.names

    async def _refresh(
        self, dataset: str, deadline: calls.Deadline, avoid: Collection[bytes]
    ) -> _Entry:
        started, floor = time.monotonic(), self._serials.floor(dataset)

        def acceptable(manifest: VerifiedManifest) -> bool:
            return manifest.value.serial >= floor and manifest.value.version not in avoid

        def ask(node: int) -> Awaitable[VerifiedManifest]:
            return get_manifest(self._channels, node, dataset, deadline)

        fanout = await survey.survey(
            self._channels,
            ask,
            deadline,
            acceptable,
            lambda each: max(each.value.params.spare, self._least_spare),
        )
        entry = self._entries.get(dataset)
        offered = [*fanout.replies.values(), *([entry.manifest] if entry else [])]
        if not (candidates := list(filter(acceptable, offered))):
            if avoid:
                raise UnavailableError(f"No version of '{dataset}' is on enough nodes.")
            if floor:
                raise UnavailableError(
                    f"This client has used serial {floor} of '{dataset}', and the nodes offer "
                    "nothing that new, so it refuses to go back. Ask the owner to repair them or "
                    f"publish again; if they were reset on purpose, delete {self._serials.path}."
                )
            raise NotFoundError(f"There is no dataset '{dataset}'. See `starpir ls`.")
        newest = max(candidates, key=lambda manifest: manifest.value.rank)
        if entry is None or entry.manifest != newest:
            entry = self._entries[dataset] = _Entry(newest, started)
        entry.checked = started
        entry.sources = [node for node, manifest in fanout.replies.items() if manifest == newest]
        return entry

    def _usable(self, entry: _Entry) -> bool:
        value = entry.manifest.value
        if not entry.checked or value.kind is Kind.DELETED:
            return False
        if value.serial < self._serials.floor(value.name):
            return False
        if value.masked:
            return time.monotonic() - entry.checked < _MASKED_SECONDS
        # Otherwise the first answers could all be from nodes that hide a newer version.
        return value.params.spare < value.params.K
