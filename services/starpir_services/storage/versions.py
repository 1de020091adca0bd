"""The manifests that a node has committed. Each file holds one SignedManifest.

A rollback signs a version's id again. Its manifest takes the place of the earlier one.
"""

import asyncio
import itertools
import logging
import time
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from google.protobuf.message import DecodeError

from starpir import files
from starpir.config.description import Description
from starpir.errors import BusyError, FormatError
from starpir.formats.manifest import Kind, Manifest, VerifiedManifest
from starpir.formats.names import check_room
from starpir.v1.manifest_pb2 import SignedManifest
from starpir_services.runtime import logs


@dataclass(frozen=True)
class _Commit:
    manifest: VerifiedManifest
    at: float


class CommittedVersions:
    def __init__(self, data: Path, description: Description) -> None:
        # Held while a manifest is written or removed, as two of them may have one file.
        self.changing = asyncio.Lock()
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

    def of(self, dataset: str) -> list[VerifiedManifest]:
        return [each.manifest for each in self._commits.get(dataset, ())]

    def __contains__(self, manifest: VerifiedManifest) -> bool:
        return self._is_newest(manifest.value) or self._standing_for(manifest.value) is not None

    def on_disk(self, version: bytes) -> bool:
        """True also if the manifest is unreadable: its share must then not be taken for litter."""
        return self._path(version).exists()

    async def commit(self, manifest: VerifiedManifest) -> None:
        check_room(manifest.value.name, self._commits)
        if manifest not in self or not self.on_disk(manifest.value.version):
            async with self.changing:
                await self._write(self._standing_for(manifest.value) or manifest)

    async def _write(self, manifest: VerifiedManifest) -> None:
        value = manifest.value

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
        if self._is_newest(manifest):
            return False
        return any(each.ends(manifest) for each in self._history(manifest.name))

    def holds_weaker_than(self, manifest: Manifest) -> bool:
        held = (each for each in self._history(manifest.name) if each.kind is not Kind.DELETED)
        return any(manifest.ends(each) for each in held)

    def replaced(self) -> set[bytes]:
        older = (each for commits in self._commits.values() for each in commits[:-1])
        return {each.manifest.value.version for each in older}

    def ended(self) -> list[VerifiedManifest]:
        older = (each.manifest for commits in self._commits.values() for each in commits[:-1])
        return [each for each in older if self.has_ended(each.value)]

    def expired(self, grace: float, most: int) -> list[VerifiedManifest]:
        """Versions that were replaced over `grace` seconds ago, or by over `most` others.

        A name's last deletion stays, so that what it ended cannot be committed again.
        """
        found = []
        for commits in self._commits.values():
            for later, (new, old) in enumerate(itertools.pairwise(reversed(commits)), 1):
                aged = time.time() >= max(old.at, new.at) + grace
                if (aged or later > most) and old.manifest.value.kind is not Kind.DELETED:
                    found.append(old.manifest)
        return found

    def forget(self, manifest: VerifiedManifest) -> None:
        commits = self._commits[manifest.value.name]
        commits[:] = [each for each in commits if each.manifest != manifest]
        self._path(manifest.value.version).unlink(missing_ok=True)

    def _is_newest(self, manifest: Manifest) -> bool:
        """The usual case, which needs no search."""
        commits = self._commits.get(manifest.name)
        return commits[-1].manifest.value.rank == manifest.rank if commits else False

    def _history(self, dataset: str) -> list[Manifest]:
        return [each.value for each in self.of(dataset)]

    def _standing_for(self, value: Manifest) -> VerifiedManifest | None:
        """That manifest, or a later one of its version."""
        same = (each for each in self.of(value.name) if each.value.version == value.version)
        return next((each for each in same if each.value.rank >= value.rank), None)

    def _enter(self, commit: _Commit) -> None:
        value = commit.manifest.value
        commits = self._commits[value.name]
        commits[:] = [each for each in commits if each.manifest.value.version != value.version]
        commits.append(commit)
        commits.sort(key=lambda each: each.manifest.value.rank)

    def _path(self, version: bytes) -> Path:
        return self._folder / f"{version.hex()}.manifest"
