"""The manifests that a node has committed. Each file holds one SignedManifest."""

import asyncio
import itertools
import logging
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from google.protobuf.message import DecodeError

from starpir import files
from starpir.config.description import Description
from starpir.errors import BusyError, FormatError
from starpir.formats.manifest import Kind, Manifest, Mode, VerifiedManifest
from starpir.formats.names import check_room
from starpir.v1.manifest_pb2 import SignedManifest
from starpir_services.runtime import logs

_STRENGTH = {Mode.PLAIN: 0, Mode.SYMMETRIC: 1, Mode.SEALED: 2}


@dataclass(frozen=True)
class _Commit:
    manifest: VerifiedManifest
    at: float


def _ends(later: Manifest, earlier: Manifest) -> bool:
    """A deletion, or a stronger mode, leaves what came before it no grace."""
    if later.rank <= earlier.rank:
        return False
    stronger = _STRENGTH[later.mode] > _STRENGTH[earlier.mode]
    return later.kind is Kind.DELETED or (stronger and earlier.kind is not Kind.DELETED)


class CommittedVersions:
    def __init__(self, data: Path, description: Description) -> None:
        self._folder = data / "manifests"
        # For each name, oldest first.
        self._commits: dict[str, list[_Commit]] = defaultdict(list)
        for path in self._folder.glob(".starpir-*"):
            path.unlink()
        for path in self._folder.glob("*.manifest"):
            try:
                manifest = description.manifest(SignedManifest.FromString(path.read_bytes()))
                self._enter(_Commit(manifest, path.stat().st_mtime))
            except (DecodeError, FormatError, OSError) as error:
                logs.event(logging.ERROR, "manifest unreadable", file=path.name, cause=str(error))

    def newest(self, dataset: str) -> VerifiedManifest | None:
        commits = self._commits.get(dataset)
        return commits[-1].manifest if commits else None

    def listing(self) -> list[VerifiedManifest]:
        return [commits[-1].manifest for _, commits in sorted(self._commits.items())]

    def __contains__(self, manifest: VerifiedManifest) -> bool:
        return any(each.manifest == manifest for each in self._commits.get(manifest.value.name, ()))

    def on_disk(self, version: bytes) -> bool:
        """True also if the manifest is unreadable: its share must then not be taken for litter."""
        return self._path(version).exists()

    async def commit(self, manifest: VerifiedManifest) -> None:
        value = manifest.value
        check_room(value.name, self._commits)
        if manifest in self and self.on_disk(value.version):
            return

        def write() -> None:
            self._folder.mkdir(parents=True, exist_ok=True)
            files.write_whole(self._path(value.version), manifest.message().SerializeToString())
            files.sync_folder(self._folder.parent)

        try:
            await asyncio.to_thread(write)
        except OSError as error:
            raise BusyError(
                f"It cannot write to its disk ({error.strerror}). Free some space."
            ) from None
        if manifest not in self:
            self._enter(_Commit(manifest, time.time()))
            logs.event(logging.INFO, "committed", dataset=value.name, serial=value.serial)

    def has_ended(self, manifest: Manifest) -> bool:
        return any(_ends(each, manifest) for each in self._history(manifest.name))

    def holds_weaker_than(self, manifest: Manifest) -> bool:
        held = (each for each in self._history(manifest.name) if each.kind is not Kind.DELETED)
        return any(_ends(manifest, each) for each in held)

    def replaced(self) -> set[bytes]:
        older = (each for commits in self._commits.values() for each in commits[:-1])
        return {each.manifest.value.version for each in older}

    def expired(self, grace: float) -> Iterator[VerifiedManifest]:
        """Versions that have ended, or were replaced over `grace` seconds ago.

        A name's last deletion stays, so that what it ended cannot be committed again.
        """
        for commits in list(self._commits.values()):
            for old, new in itertools.pairwise(list(commits)):
                value, aged = old.manifest.value, time.time() >= max(old.at, new.at) + grace
                if self.has_ended(value) or (aged and value.kind is not Kind.DELETED):
                    yield old.manifest

    def forget(self, manifest: VerifiedManifest) -> None:
        commits = self._commits[manifest.value.name]
        commits[:] = [each for each in commits if each.manifest != manifest]
        self._path(manifest.value.version).unlink(missing_ok=True)

    def _history(self, dataset: str) -> list[Manifest]:
        return [each.manifest.value for each in self._commits.get(dataset, ())]

    def _enter(self, commit: _Commit) -> None:
        commits = self._commits[commit.manifest.value.name]
        commits.append(commit)
        commits.sort(key=lambda each: each.manifest.value.rank)

    def _path(self, version: bytes) -> Path:
        return self._folder / f"{version.hex()}.manifest"
