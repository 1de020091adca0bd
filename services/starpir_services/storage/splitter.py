"""Cuts an upload into one range of slots for each partition, as it streams past."""

import asyncio
from collections.abc import AsyncIterator, Sequence

import numpy as np

from starpir.errors import InputError, UnavailableError
from starpir.transport import calls
from starpir.v1.publishing_pb2 import StageHeader, StageRequest
from starpir_services.runtime.upload import StageStub, Upload, UploadError
from starpir_services.storage.sharefile import parse_widths

_PATIENCE_SECONDS = 60


async def split_upload(
    partitions: Sequence[StageStub],
    header: StageHeader,
    messages: AsyncIterator[StageRequest],
) -> None:
    splitter = _Splitter(partitions, header)
    try:
        async for message in messages:
            await splitter.add(message.widths, message.data)
            if names := message.names:
                await splitter.add_names(names)
        await splitter.finish(message.trailer.slot_count, message.trailer.share_bytes)
    except UploadError as error:
        raise UnavailableError(f"One of its partitions failed: {error}") from None
    finally:
        await splitter.close()


class _Splitter:
    """A slot goes to the partition in whose part of the expected bytes its middle lies.

    A partition's upload is finished as soon as it is whole, so that it does not sit idle and
    time out while a large share fills the others. The names go to the last alone.
    """

    def __init__(self, partitions: Sequence[StageStub], header: StageHeader) -> None:
        self._partitions = partitions
        self._header = header
        self._uploads: list[Upload] = []
        self._finishing: list[asyncio.Task[None]] = []
        self._slots = self._announced = self._received = 0

    async def add(self, packed: bytes, data: bytes) -> None:
        widths = parse_widths(packed).astype(np.int64)
        starts = self._announced + np.cumsum(widths) - widths
        part_bytes = max(self._header.expected_bytes // len(self._partitions), 1)
        homes = np.minimum((starts + widths // 2) // part_bytes, len(self._partitions) - 1)
        if len(widths) and starts[-1] > self._received + len(data):
            raise InputError("An upload announces a slot that does not begin in its message.")
        taken = 0
        if not self._uploads:
            self._advance_to(0)
        for home in np.unique(homes[homes >= len(self._uploads)]).tolist():
            cut = int(np.searchsorted(homes, home))
            size = int(starts[cut]) - self._received
            await self._send(packed[8 * taken : 8 * cut], data[:size])
            taken, data = cut, data[size:]
            self._advance_to(home)
        await self._send(packed[8 * taken :], data)
        self._announced += int(widths.sum())

    async def add_names(self, names: bytes) -> None:
        self._advance_to(len(self._partitions) - 1)
        await self._uploads[-1].send(names=names)

    async def finish(self, slot_count: int, share_bytes: int) -> None:
        if (slot_count, share_bytes) != (self._slots, self._received):
            raise InputError("An upload's trailer does not match what was received.")
        self._advance_to(len(self._partitions) - 1)
        await self._uploads[-1].finish()
        await asyncio.gather(*self._finishing)

    async def close(self) -> None:
        await calls.cancel(*self._finishing)
        for upload in self._uploads:
            await upload.close()

    async def _send(self, widths: bytes, data: bytes) -> None:
        if widths or data:
            self._slots += len(widths) // 8
            self._received += len(data)
            await self._uploads[-1].send(widths, data)

    def _advance_to(self, partition: int) -> None:
        while len(self._uploads) <= partition:
            if self._uploads:
                self._finishing.append(asyncio.create_task(self._uploads[-1].finish()))
            header = StageHeader()
            header.CopyFrom(self._header)
            header.expected_bytes //= len(self._partitions)
            header.first_slot = self._slots
            self._uploads.append(
                Upload(self._partitions[len(self._uploads)], header, _PATIENCE_SECONDS)
            )
