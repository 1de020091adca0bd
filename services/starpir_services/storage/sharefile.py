"""The share file, format 1. Integers are little-endian.

    header   4096 bytes: the fields of `_HEADER`, their CRC-32, zeros
    data     the slots' encodings end to end, then zeros up to a multiple of 8
    offsets  slot_count + 1 integers of 64 bits, into the data
    names    a folder's list of names, and then an update's history

The header's `checksum` is the CRC-32 of all that follows the header. It detects accidents;
against malice, clients check the publisher's signatures.
"""

import contextlib
import mmap
import os
import struct
from collections.abc import Iterator
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

# The same checksum as zlib's, many times faster.
from zlib_ng.zlib_ng import crc32

from starpir import limits
from starpir.errors import FormatError, InputError
from starpir.field import Offsets
from starpir.formats.manifest import MAX_SLOT_BYTES
from starpir.v1.publishing_pb2 import StageRequest
from starpir_services.storage.mapping import GuardedMapping

FORMAT = 1
_MAGIC = b"starpir-share\0\0\0"
_HEADER = struct.Struct("<16sII16sQQQQI")
_HEADER_BYTES = 4096
# Aligned writes of this size let Linux cache the file in huge pages, which scan faster.
_WRITE_BYTES = 4 * limits.MIB


@dataclass(frozen=True)
class Header:
    node: int
    version: bytes
    first_slot: int
    slot_count: int
    data_bytes: int
    names_bytes: int
    checksum: int

    @property
    def offsets_at(self) -> int:
        return _HEADER_BYTES + self.data_bytes + -self.data_bytes % 8

    @property
    def names_at(self) -> int:
        return self.offsets_at + 8 * (self.slot_count + 1)

    def pack(self) -> bytes:
        fields = _HEADER.pack(_MAGIC, FORMAT, *astuple(self))
        return (fields + struct.pack("<I", crc32(fields))).ljust(_HEADER_BYTES, b"\0")

    @classmethod
    def read(cls, file: BinaryIO) -> "Header":
        raw = file.read(_HEADER_BYTES)
        if len(raw) < _HEADER_BYTES or not raw.startswith(_MAGIC):
            raise FormatError("it has no share's header")
        _, number, *fields = _HEADER.unpack_from(raw)
        header = cls(*fields)
        if number != FORMAT:
            raise FormatError(f"it has format {number}, and this release reads {FORMAT}", "format")
        if header.pack() != raw:
            raise FormatError("its header fails its checksum")
        if os.fstat(file.fileno()).st_size != header.names_at + header.names_bytes:
            raise FormatError("its length is not what its header says")
        return header


class Share:
    """A mapped share. Opening reads the header alone, whatever the size."""

    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            self.header = header = Header.read(file)
            self.stat = os.fstat(file.fileno())
            try:
                self.mapping = GuardedMapping(file, header.names_at + header.names_bytes)
            except ValueError:
                raise FormatError("it was cut short as it was opened") from None
        memory = self.mapping.memory
        with contextlib.suppress(AttributeError, OSError):
            memory.madvise(mmap.MADV_HUGEPAGE)
        self.raw = memoryview(memory)
        self.data = self.raw[_HEADER_BYTES : _HEADER_BYTES + header.data_bytes]
        self.offsets = np.frombuffer(memory, "<u8", header.slot_count + 1, header.offsets_at)
        self.names = self.raw[header.names_at :]


def check(path: Path) -> Iterator[int]:
    """Verifies the file, yielding the size of each block read so that the caller can pace it.

    It reads rather than maps, so that a bad sector is an error and not a signal.
    """
    with path.open("rb") as file:
        header, checksum = Header.read(file), 0
        while block := file.read(4 * limits.MIB):
            checksum = crc32(block, checksum)
            yield len(block)
    if checksum != header.checksum:
        raise FormatError("it fails its checksum")


class Writer:
    """Writes a share to `file` as it arrives."""

    def __init__(self, file: BinaryIO, node: int, version: bytes, first_slot: int) -> None:
        self._file = file
        self._identity = (node, version, first_slot)
        self._offsets = [np.zeros(1, "<u8")]
        self._slots = self._announced = self._data = self._names = self._checksum = 0
        self._data_ended = False
        self._buffer = memoryview(bytearray(_WRITE_BYTES))
        self._buffered = _HEADER_BYTES

    def take(self, message: StageRequest) -> None:
        self.add(message.widths, message.data, message.names)

    def add(self, widths: bytes, data: bytes | memoryview, names: bytes | memoryview) -> None:
        if widths or data:
            if self._data_ended:
                raise InputError("An upload's data must come before its names.")
            self._announce(widths)
            self._data += len(data)
            if self._data > self._announced:
                raise InputError("An upload has more data than its widths announce.")
            self._write(data)
        if names:
            self._end_data()
            self._names += len(names)
            if self._names > limits.MAX_NAMES_BYTES + limits.MAX_HISTORY_BYTES:
                raise InputError(f"A list of names has at most {limits.MAX_NAMES_BYTES} bytes.")
            self._write(names)

    def finish(self, slot_count: int, share_bytes: int) -> Header:
        if (slot_count, share_bytes) != (self._slots, self._data):
            raise InputError("An upload's trailer does not match what was received.")
        self._end_data()
        header = Header(*self._identity, self._slots, self._data, self._names, self._checksum)
        self._file.write(self._buffer[: self._buffered])
        self._file.seek(0)
        self._file.write(header.pack())
        return header

    def _announce(self, packed: bytes) -> None:
        widths = parse_widths(packed)
        self._slots += len(widths)
        if self._slots > limits.MAX_SLOTS:
            raise InputError(f"A dataset has at most {limits.MAX_SLOTS} slots. Split it.")
        if len(widths):
            self._offsets.append(np.cumsum(widths, dtype="<u8") + np.uint64(self._announced))
            self._announced = int(self._offsets[-1][-1])

    def _end_data(self) -> None:
        if self._data != self._announced:
            raise InputError("An upload has less data than its widths announce.")
        if not self._data_ended:
            self._data_ended = True
            self._write(bytes(-self._data % 8))
            for offsets in self._offsets:
                self._write(offsets.tobytes())

    def _write(self, data: bytes | memoryview) -> None:
        self._checksum = crc32(data, self._checksum)
        rest = memoryview(data)
        while len(rest) >= (room := _WRITE_BYTES - self._buffered):
            self._buffer[self._buffered :], rest = rest[:room], rest[room:]
            self._file.write(self._buffer)
            self._buffered = 0
        self._buffer[self._buffered : self._buffered + len(rest)] = rest
        self._buffered += len(rest)


def parse_widths(packed: bytes) -> Offsets:
    if len(packed) % 8:
        raise InputError("Widths are integers of 8 bytes each.")
    widths = np.frombuffer(packed, "<u8")
    if widths.max(initial=0) > MAX_SLOT_BYTES:
        raise InputError(f"A slot has at most {MAX_SLOT_BYTES} bytes. Split the item.")
    return widths
