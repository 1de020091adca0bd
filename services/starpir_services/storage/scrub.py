"""Rereads shares in the background, and condemns those that fail their checksum."""

import asyncio
import errno
import time

from starpir import files, limits
from starpir.errors import FormatError
from starpir_services.storage import sharefile
from starpir_services.storage.config import NodeConfig
from starpir_services.storage.sharefolder import ShareFolder


class Scrubber:
    def __init__(self, shares: ShareFolder, config: NodeConfig) -> None:
        self._shares = shares
        self._interval = config.scrub_seconds
        self._pace = config.scrub_mib_per_second * limits.MIB

    async def scrub(self) -> None:
        """Checks each share that has changed, or has not been checked lately."""
        shares = self._shares
        for version in shares.versions():
            try:
                before = shares.path(version).stat()
            except OSError:
                continue
            modified, checked = shares.verified.get(version, (None, 0.0))
            if modified == before.st_mtime_ns and time.monotonic() < checked + self._interval:
                continue
            if shares.get(version) is None:
                continue
            damage = await self._damage(version)
            share = shares.get(version)
            if share is None or share.stat.st_ino != before.st_ino:
                continue
            if damage:
                shares.condemn(version, damage)
            else:
                shares.verified[version] = (before.st_mtime_ns, time.monotonic())

    async def _damage(self, version: bytes) -> str | None:
        blocks = sharefile.check(self._shares.path(version))
        try:
            while size := await asyncio.to_thread(next, blocks, 0):
                pause = size / self._pace
                await asyncio.sleep(pause)
        except FormatError as error:
            return str(error)
        except FileNotFoundError:
            return None
        except OSError as error:
            if error.errno != errno.EIO:
                raise
            return files.describe(error)
        return None
