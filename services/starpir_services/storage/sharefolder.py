"""The share files on a node's disk: written aside, mapped on demand, set aside when damaged."""

import asyncio
import contextlib
import logging
import os
import secrets
import shutil
import time
from collections.abc import AsyncIterator, Callable, Iterator
from pathlib import Path
from typing import BinaryIO

from starpir import files
from starpir.errors import BusyError, FormatError
from starpir.text import byte_size
from starpir_services.runtime import logs
from starpir_services.storage.sharefile import Share

_SYNC_SECONDS = 1


class ShareFolder:
    """`verified` maps a version to the file's mtime and the time when it last passed its check."""

    def __init__(self, data: Path, node: int) -> None:
        self.verified: dict[bytes, tuple[int, float]] = {}
        self.condemned: set[bytes] = set()
        self._reported: set[bytes] = set()
        self._node = node
        self._folder = data / "shares"
        self._incoming = data / "incoming"
        self._open: dict[bytes, Share] = {}
        shutil.rmtree(self._incoming, ignore_errors=True)

    def path(self, version: bytes) -> Path:
        return Path(self._name(version))

    def _name(self, version: bytes) -> str:
        """For each query, where joining paths with pathlib would take longer than the look."""
        return f"{self._folder}{os.sep}{version.hex()}.share"

    def versions(self, suffix: str = "share") -> list[bytes]:
        found = []
        for path in self._folder.glob(f"*.{suffix}"):
            with contextlib.suppress(ValueError):
                found.append(bytes.fromhex(path.stem))
        return found

    def get(self, version: bytes) -> Share | None:
        """Looks at the file each time, as it may have been replaced or have shrunk."""
        if version in self.condemned:
            return None
        try:
            now, share = os.stat(self._name(version)), self._open.get(version)
            if share is None or (share.stat.st_ino, share.stat.st_size) != (
                now.st_ino,
                now.st_size,
            ):
                share = self._open[version] = Share(self.path(version))
                if (share.header.node, share.header.version) != (self._node, version):
                    raise FormatError("it belongs to another node or version", "foreign")
            if share.mapping.has_failed:
                raise FormatError("it was cut short, or the disk failed, while it was read")
        except (OSError, FormatError) as error:
            self._open.pop(version, None)
            # A later release's share, another node's, or one that cannot be opened may be whole.
            if isinstance(error, FormatError) and error.reason == "malformed":
                self.condemn(version, str(error))
            elif not isinstance(error, FileNotFoundError) and version not in self._reported:
                self._reported.add(version)
                logs.event(logging.ERROR, "share unusable", version=version.hex(), cause=str(error))
            return None
        return share

    def condemn(self, version: bytes, cause: str) -> None:
        logs.event(logging.ERROR, "share damaged", version=version.hex(), cause=cause)
        self._open.pop(version, None)
        self.verified.pop(version, None)
        try:
            self.path(version).replace(self.path(version).with_suffix(".damaged"))
        except OSError:
            # A disk that fails is often made read-only.
            self.condemned.add(version)

    @contextlib.contextmanager
    def incoming(self, expected_bytes: int) -> Iterator[BinaryIO]:
        """A file that vanishes unless it is given to `install`."""
        path = self._incoming / secrets.token_hex(8)
        try:
            for folder in (self._incoming, self._folder):
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if (free := shutil.disk_usage(self._incoming).free) < expected_bytes:
                raise BusyError(
                    f"Its disk is full: the share takes {byte_size(expected_bytes)}, and "
                    f"{byte_size(free)} is free. Free some space."
                )
            with open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
                yield file
        except OSError as error:
            raise BusyError(
                f"It cannot write to its disk ({error.strerror}). Free some space, or check the "
                "volume."
            ) from None
        finally:
            with contextlib.suppress(OSError):
                path.unlink()

    async def install(
        self, file: BinaryIO, version: bytes, last_check: Callable[[], None] | None
    ) -> None:
        """`last_check` may raise to refuse. Nothing else runs between it and the renaming."""

        def sync() -> None:
            file.flush()
            os.fsync(file.fileno())

        await asyncio.to_thread(sync)
        if last_check:
            last_check()
        path = self.path(version)
        os.replace(file.name, path)
        self.condemned.discard(version)
        self.verified[version] = (path.stat().st_mtime_ns, time.monotonic())
        path.with_suffix(".damaged").unlink(missing_ok=True)
        for folder in (self._folder, self._folder.parent):
            await asyncio.to_thread(files.sync_folder, folder)

    async def remove(self, version: bytes) -> None:
        """Scans in progress keep their mapping, and so finish unharmed."""
        self._open.pop(version, None)
        self.verified.pop(version, None)
        # Out of sight at once, as unlinking a large file takes long enough to be raced.
        damaged = self.path(version).with_suffix(".damaged")
        with contextlib.suppress(FileNotFoundError):
            self.path(version).replace(damaged)
        await asyncio.to_thread(damaged.unlink, missing_ok=True)


@contextlib.asynccontextmanager
async def syncing_along(file: BinaryIO) -> AsyncIterator[None]:
    """Keeps the disk busy while a file is written, so that little is left for the last sync."""
    done = asyncio.Event()

    async def sync() -> None:
        while not done.is_set():
            try:
                await asyncio.wait_for(done.wait(), _SYNC_SECONDS)
            except TimeoutError:
                await asyncio.to_thread(os.fsync, file.fileno())

    task = asyncio.create_task(sync())
    try:
        yield
    finally:
        done.set()
        # A failed write is reported to one sync only, and it may have been this one.
        await task
