"""Answers queries from a share on this machine's disk, and reads it back."""

import asyncio
from collections.abc import AsyncGenerator, Callable
from typing import TypeVar

import numpy as np

from starpir import limits
from starpir.errors import DamagedError, InputError
from starpir.field import Bytes
from starpir.formats.manifest import Manifest, VerifiedManifest
from starpir.formats.shape import Shape
from starpir_services.storage.scanner import Scanner, Window
from starpir_services.storage.sharefile import Share
from starpir_services.storage.store import SlotRange

# Each open call holds one piece while its client does not read.
_NAMES_PIECE_BYTES = 64 * limits.KIB

Read = TypeVar("Read")


class LocalReader:
    def __init__(
        self,
        share: Share,
        manifest: Manifest,
        newest: VerifiedManifest,
        scanner: Scanner,
        check_not_ended: Callable[[], None],
        check_whole: Callable[[], None],
    ) -> None:
        self._check_whole = check_whole
        self._check_not_ended = check_not_ended
        header = share.header
        self.slots = SlotRange(header.first_slot, header.slot_count, header.data_bytes)
        self.newest = newest
        self._share = share
        self._names_bytes = names_bytes(manifest)
        self._scanner = scanner

    async def answer(self, client: str, shape: Shape, query: Bytes) -> AsyncGenerator[Bytes]:
        scans: list[asyncio.Future[Bytes]] = []

        def window(columns: slice) -> Window:
            # A client can keep a call open for long after it began.
            self._check_not_ended()
            width = columns.stop - columns.start
            return Window(self._share, shape.params.L, shape.columns, columns.start, width)

        def start(columns: slice) -> None:
            scans.append(self._scanner.submit(client, window(columns), query, shape.grouping))

        try:
            if shape.groups > 1:
                # One pass gives every group's sum.
                start(shape.first_chunk.columns)
                sums = self._if_whole(await scans[0])
                for chunk in shape.chunks():
                    self._check_not_ended()
                    yield sums[chunk.rows]
                return
            quick = self._scanner.on_the_spot(window(shape.first_chunk.columns), query)
            if quick is not None:
                yield self._if_whole(quick)
                return
            # The next chunk is scanned while this one is sent.
            for chunk in shape.chunks():
                start(chunk.columns)
                if len(scans) == 2:
                    yield self._if_whole(await scans.pop(0))
            yield self._if_whole(await scans.pop(0))
        except InputError:
            self._check_whole()
            raise DamagedError("Its share's offsets are damaged. Run `starpir repair`.") from None
        finally:
            for scan in scans:
                scan.cancel()

    def names(self) -> AsyncGenerator[bytes]:
        return self._in_pieces(self._share.names[: self._names_bytes])

    def history(self, start: int) -> AsyncGenerator[bytes]:
        return self._in_pieces(self._share.names[self._names_bytes + start :])

    async def widths(self) -> AsyncGenerator[bytes]:
        step = limits.CHUNK_BYTES // 8
        for start in range(0, self.slots.slot_count, step):
            yield self._if_whole(np.diff(self._share.offsets[start : start + step + 1]).tobytes())

    async def read(self, offset: int, length: int) -> bytes:
        return self._if_whole(bytes(self._share.data[offset : offset + length]))

    async def _in_pieces(self, data: memoryview) -> AsyncGenerator[bytes]:
        for start in range(0, len(data), _NAMES_PIECE_BYTES):
            yield self._if_whole(bytes(data[start : start + _NAMES_PIECE_BYTES]))

    def _if_whole(self, read: Read) -> Read:
        """What the file lost during a read came out as zeros."""
        self._check_whole()
        return read


def names_bytes(manifest: Manifest) -> int:
    return manifest.folder.names_bytes if manifest.folder else 0
