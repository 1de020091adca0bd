"""Storage on this machine's disk."""

import asyncio
import contextlib
import functools
import logging
import os
import time
from collections.abc import AsyncIterator

from starpir.errors import DamagedError, DeniedError, FormatError, InputError, NotFoundError
from starpir.formats.manifest import Kind, Manifest, VerifiedManifest
from starpir.transport.holdings import Holding
from starpir.v1.publishing_pb2 import AbortRequest, StageHeader, StageRequest
from starpir_services.runtime import logs
from starpir_services.runtime.claims import Claim, Committed
from starpir_services.storage import sharefile
from starpir_services.storage.attention import RepairLog
from starpir_services.storage.claims import ClaimRecord
from starpir_services.storage.config import NodeConfig
from starpir_services.storage.localreader import LocalReader, names_bytes
from starpir_services.storage.patching import Patcher
from starpir_services.storage.permits import OCCUPIED, USED_PERMIT, PermitChecker
from starpir_services.storage.scanner import Scanner
from starpir_services.storage.sharefile import Header, Share, Writer
from starpir_services.storage.sharefolder import ShareFolder, syncing_along
from starpir_services.storage.store import ShareReader
from starpir_services.storage.versions import CommittedVersions


class LocalStore:
    def __init__(
        self,
        config: NodeConfig,
        shares: ShareFolder,
        versions: CommittedVersions,
        permits: PermitChecker,
        scanner: Scanner,
        repairs: RepairLog,
    ) -> None:
        self._repairs = repairs
        self.permits = permits
        self.shares = shares
        self.versions = versions
        self._config = config
        self._scanner = scanner
        self._claims = ClaimRecord()

    async def newest(self, dataset: str) -> VerifiedManifest | None:
        return self.versions.newest(dataset)

    async def listing(self) -> list[Holding]:
        return [Holding(each, self.holds(each.value)) for each in self.versions.listing()]

    async def versions_of(self, dataset: str) -> list[Holding]:
        served = (
            each for each in self.versions.of(dataset) if not self.versions.has_ended(each.value)
        )
        return [Holding(each, self.holds(each.value)) for each in served]

    def holds(self, manifest: Manifest) -> bool:
        return manifest.kind is Kind.DELETED or self.shares.get(manifest.version) is not None

    async def open(self, manifest: VerifiedManifest) -> ShareReader:
        await self.end_weaker(manifest)
        share = self._share_of(manifest)
        if manifest not in self.versions:
            await self.versions.commit(manifest)
        return LocalReader(
            share,
            manifest.value,
            self._newest_of(manifest),
            self._scanner,
            functools.partial(self._check_not_ended, manifest.value),
            functools.partial(self._check_whole, share),
        )

    async def stage(
        self,
        header: StageHeader,
        messages: AsyncIterator[StageRequest],
        base: VerifiedManifest | None,
    ) -> None:
        if header.first_slot and not self._config.partition:
            raise InputError("This server is not a partition, so a share starts at slot 0.")
        last_check = None
        if not header.HasField("permit"):
            last_check = functools.partial(self.check_vacant, header.version)
            last_check()
        elif not await self.permits.use(header.permit):
            raise DeniedError(USED_PERMIT)
        with self.shares.incoming(header.expected_bytes) as file:
            writer = Writer(file, header.node, header.version, header.first_slot)
            copied = await self._checked(base) if base else None
            sink = Patcher(writer, copied, header) if copied else writer
            async with syncing_along(file):
                async for message in messages:
                    await asyncio.to_thread(sink.take, message)
            trailer = message.trailer
            await asyncio.to_thread(sink.finish, trailer.slot_count, trailer.share_bytes)
            if copied:
                self._check_whole(copied)
            await self.shares.install(file, header.version, last_check)
        logs.event(logging.INFO, "staged", version=header.version.hex(), bytes=trailer.share_bytes)

    async def _checked(self, manifest: VerifiedManifest) -> Share:
        """A copy gets a checksum of its own, which must not vouch for damage."""
        version = manifest.value.version
        self._share_of(manifest)
        try:
            await asyncio.to_thread(sum, sharefile.check(self.shares.path(version)))
        except FormatError as error:
            self.shares.condemn(version, str(error))
        return self._share_of(manifest)

    def check_vacant(self, version: bytes) -> None:
        """A staged share counts too, as other nodes may have committed it."""
        if self.versions.on_disk(version) or os.path.lexists(self.shares.path(version)):
            raise DeniedError(OCCUPIED)

    async def commit(self, manifest: VerifiedManifest, claim: Claim | None) -> Committed:
        value = manifest.value
        if self.versions.has_ended(value):
            await self._discard(value.version)
        else:
            await self.end_weaker(manifest)
            if value.kind is not Kind.DELETED:
                self._share_of(manifest)
            await self.versions.commit(manifest)
        newest = self._newest_of(manifest)
        if claim and newest.value.rank <= claim.parent:
            self._claims.add(value.name, claim)
        committed = Committed(newest, self._claims.of(value.name))
        await self._drop_expired()
        return committed

    async def end_weaker(self, manifest: VerifiedManifest) -> None:
        """Commits a version that ends one held here, with or without its share."""
        if manifest not in self.versions and self.versions.holds_weaker_than(manifest.value):
            await self.versions.commit(manifest)
            await self._drop_expired()

    async def abort(self, request: AbortRequest) -> None:
        self._claims.withdraw(request.version)
        await self._discard(request.version)

    async def sweep(self) -> None:
        """Removes versions past their grace, and uploads that were never committed."""
        await self._drop_expired()
        for version in self.shares.versions("damaged"):
            await self._discard(version)
        written = {}
        for version in self.shares.versions():
            with contextlib.suppress(OSError):
                written[version] = self.shares.path(version).stat().st_mtime
        # Another node may have committed a staged share. Each publish first completes such
        # commits, so only one that is still staged after a later publish is surely litter.
        # A replaced version does not count, as its commit may be a replay.
        committed = set(filter(self.versions.on_disk, written)) - self.versions.replaced()
        later = max((written[version] for version in committed), default=0)
        for version, at in written.items():
            if at < min(later, time.time() - self._config.staged_seconds):
                await self._discard(version)

    async def _discard(self, version: bytes) -> None:
        if not self.versions.on_disk(version):
            await self.shares.remove(version)

    async def _drop_expired(self) -> None:
        versions, config = self.versions, self._config
        async with versions.changing:
            expired = versions.expired(config.grace_seconds, config.grace_versions)
            for manifest in dict.fromkeys([*versions.ended(), *expired]):
                value = manifest.value
                if versions.has_ended(value) or not self._claims.reserves(value):
                    versions.forget(manifest)
                    await self.shares.remove(value.version)
                    logs.event(logging.INFO, "removed", dataset=value.name, serial=value.serial)

    def _newest_of(self, manifest: VerifiedManifest) -> VerifiedManifest:
        return self.versions.newest(manifest.value.name) or manifest

    def _check_not_ended(self, manifest: Manifest) -> None:
        if self.versions.has_ended(manifest):
            raise _lacking(manifest)

    def _check_whole(self, share: Share) -> None:
        if share.mapping.has_failed:
            # Looking at it condemns it, unless a repair has replaced it meanwhile.
            self.shares.get(share.header.version)
            raise DamagedError("Its share was damaged while it was read. Run `starpir repair`.")

    def _share_of(self, manifest: VerifiedManifest) -> Share:
        value = manifest.value
        self._check_not_ended(value)
        share = None if value.kind is Kind.DELETED else self.shares.get(value.version)
        if share is not None and self._fits(share.header, value):
            return share
        if share is None and (manifest not in self.versions or value.kind is Kind.DELETED):
            newest = self.versions.newest(value.name)
            if newest is None or newest.value.rank < value.rank:
                self._repairs.behind(value)
            raise _lacking(value)
        raise DamagedError(f"Its share of '{value.name}' is damaged. Run `starpir repair`.")

    def _fits(self, header: Header, manifest: Manifest) -> bool:
        if self._config.partition:
            return header.first_slot + header.slot_count <= manifest.slot_count
        lists = names_bytes(manifest) + (manifest.lineage.history_bytes if manifest.lineage else 0)
        whole = (0, manifest.slot_count, lists)
        return (header.first_slot, header.slot_count, header.names_bytes) == whole


def _lacking(manifest: Manifest) -> NotFoundError:
    return NotFoundError(f"It does not have serial {manifest.serial} of '{manifest.name}'.")
