"""Cuts an upload into one range of slots for each partition, as it streams past."""

import asyncio
from collections.abc import AsyncIterator, Sequence

import numpy as np

from starpir.errors import InputError, UnavailableError
from starpir.transport import calls
from starpir.v1.publishing_pb2 import StageHeader, StageRequest
from starpir_services.runtime.upload import StageStub, Upload, UploadError
from starpir_services.storage.patching import parse_indices
from starpir_services.storage.sharefile import parse_widths
from starpir_services.storage.store import SlotRange

_PATIENCE_SECONDS = 60


async def split_upload(
    partitions: Sequence[StageStub],
    header: StageHeader,
    messages: AsyncIterator[StageRequest],
    base: Sequence[SlotRange] = (),
) -> None:
    """For a patch, `base` is what each partition holds of the version that it builds on."""
    splitter = _Splitter(partitions, header, base)
    try:
        async for message in messages:
            await splitter.add(message)
            if names := message.names:
                await splitter.add_names(names)
        await splitter.finish(message.trailer.slot_count, message.trailer.share_bytes)
    except UploadError as error:
        raise UnavailableError(f"One of its partitions failed: {error}") from None
    finally:
        await splitter.close()


class _Splitter:
    """A slot goes to the partition in whose part of the expected bytes its middle lies. In a patch
    it goes where it was, or to the last partition if it is new.

    A partition's upload is finished as soon as it is whole, so that it does not sit idle and
    time out while a large share fills the others. The names go to the last alone.
    """

    def __init__(
        self, partitions: Sequence[StageStub], header: StageHeader, base: Sequence[SlotRange]
    ) -> None:
        self._partitions = partitions
        self._header = header
        self._base = base
        end = header.patch.slot_count
        self._bounds = [min(each.first_slot, end) for each in base] + [end]
        self._uploads: list[Upload] = []
        self._finishing: list[asyncio.Task[None]] = []
        self._slots = self._announced = self._received = 0

    async def add(self, message: StageRequest) -> None:
        packed, indices, data = message.widths, message.indices, message.data
        widths = parse_widths(packed).astype(np.int64)
        starts = self._announced + np.cumsum(widths) - widths
        if self._base:
            homes = np.searchsorted(self._bounds[1:], parse_indices(message), "right")
            if (np.diff(homes) < 0).any():
                raise InputError("A patch's indices must rise, and lie within the share.")
        else:
            part_bytes = max(self._header.expected_bytes // len(self._partitions), 1)
            homes = (starts + widths // 2) // part_bytes
        homes = np.minimum(homes, len(self._partitions) - 1)
        if len(widths) and starts[-1] > self._received + len(data):
            raise InputError("An upload announces a slot that does not begin in its message.")
        taken = 0
        if not self._uploads:
            self._advance_to(0)
        for home in np.unique(homes[homes >= len(self._uploads)]).tolist():
            cut = int(np.searchsorted(homes, home))
            size, part = int(starts[cut]) - self._received, slice(8 * taken, 8 * cut)
            await self._send(packed[part], indices[part], data[:size])
            taken, data = cut, data[size:]
            self._advance_to(home)
        await self._send(packed[8 * taken :], indices[8 * taken :], data)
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

    async def _send(self, widths: bytes, indices: bytes, data: bytes) -> None:
        if widths or data:
            self._slots += len(widths) // 8
            self._received += len(data)
            await self._uploads[-1].send(widths, data, indices=indices)

    def _advance_to(self, partition: int) -> None:
        while (at := len(self._uploads)) <= partition:
            if self._uploads:
                self._finishing.append(asyncio.create_task(self._uploads[-1].finish()))
            self._uploads.append(
                Upload(self._partitions[at], self._header_of(at), _PATIENCE_SECONDS)
            )

    def _header_of(self, partition: int) -> StageHeader:
        header = StageHeader()
        header.CopyFrom(self._header)
        header.expected_bytes //= len(self._partitions)
        header.first_slot = self._bounds[partition] if self._base else self._slots
        if self._base:
            header.expected_bytes = self._base[partition].share_bytes
            header.patch.slot_count = self._bounds[partition + 1] - header.first_slot
            if partition < len(self._partitions) - 1:
                header.patch.kept_names_bytes = 0
        return header
