"""Writes a whole share from an upload of some slots and the share of another version."""

import numpy as np
from numpy.typing import NDArray

from starpir.errors import InputError
from starpir.v1.publishing_pb2 import StageHeader, StageRequest
from starpir_services.storage.sharefile import Share, Writer, parse_widths


class Patcher:
    """Slots are numbered as in the dataset, also on a partition."""

    def __init__(self, writer: Writer, base: Share, header: StageHeader) -> None:
        if header.patch.kept_names_bytes > len(base.names):
            raise InputError("A patch keeps more names than its base has.")
        self._writer = writer
        self._base = base
        self._kept_names: int | None = header.patch.kept_names_bytes
        self._first = self._next = header.first_slot
        self._end = header.first_slot + header.patch.slot_count
        self._slots = self._received = self._copied = self._owed = 0

    def take(self, message: StageRequest) -> None:
        widths, data = parse_widths(message.widths), memoryview(message.data)
        self._slots += len(widths)
        self._received += len(data)
        for at, index in enumerate(parse_indices(message).tolist()):
            data = self._pass_on(data)
            if not self._next <= index < self._end:
                raise InputError("A patch's indices must rise, and lie within the share.")
            self._copy_up_to(index)
            self._writer.add(widths[at].tobytes(), b"", b"")
            self._next, self._owed = index + 1, int(widths[at])
        if self._pass_on(data):
            raise InputError("An upload has more data than its widths announce.")
        if names := message.names:
            self._copy_the_rest()
            self._writer.add(b"", b"", names)

    def finish(self, slot_count: int, share_bytes: int) -> None:
        if (slot_count, share_bytes) != (self._slots, self._received):
            raise InputError("An upload's trailer does not match what was received.")
        self._copy_the_rest()
        self._writer.finish(self._end - self._first, self._received + self._copied)

    def _pass_on(self, data: memoryview) -> memoryview:
        """Writes what belongs to the slot in progress, and returns the rest."""
        own, rest = data[: self._owed], data[self._owed :]
        self._writer.add(b"", own, b"")
        self._owed -= len(own)
        return rest

    def _copy_up_to(self, stop: int) -> None:
        if self._owed:
            raise InputError("An upload has less data than its widths announce.")
        if stop == self._next:
            return
        base = self._base
        left, right = self._next - base.header.first_slot, stop - base.header.first_slot
        if left < 0 or right > base.header.slot_count:
            raise InputError("A patch leaves out a slot that its base does not have.")
        offsets = base.offsets[left : right + 1]
        data = base.data[int(offsets[0]) : int(offsets[-1])]
        self._writer.add(np.diff(offsets).tobytes(), data, b"")
        self._next, self._copied = stop, self._copied + len(data)

    def _copy_the_rest(self) -> None:
        if self._kept_names is not None:
            self._copy_up_to(self._end)
            self._writer.add(b"", b"", self._base.names[: self._kept_names])
            self._kept_names = None


def parse_indices(message: StageRequest) -> NDArray[np.uint64]:
    if len(message.indices) != len(message.widths):
        raise InputError("A patch gives one index for each width.")
    return np.frombuffer(message.indices, "<u8")
