"""Turns a path, a pipe or a compressed file into a plain file that can be read many times."""

import os
import re
import stat
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from io import BufferedIOBase
from pathlib import Path, PurePosixPath
from typing import IO, BinaryIO, cast

from starpir.errors import InputError
from starpir.limits import GIB, MIB
from starpir.text import byte_size, printable

from .table import listed, quoted

MAX_UNPACKED_BYTES = 64 * GIB
# A packed file may always grow to this size, and beyond it to this many times its own.
FREE_UNPACKED_BYTES = 256 * MIB
MAX_GROWTH = 250
MAX_LAYERS = 3

_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\0",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    "zip": rb"PK(\x03\x04|\x05\x06)",
}
_PACKED_NAME = re.compile(r"(\.(gz|bz2|xz|zst|zstd|zip))+$")
_DESKTOP_FILES = re.compile(r"(^|/)(__MACOSX/|\.DS_Store$|Thumbs\.db$)")


@dataclass(frozen=True)
class Source:
    """`path` is None for a copy. `allowance` bounds what the source may unpack to, and
    `workbook` names the format of a zip archive that is one."""

    file: BinaryIO
    name: str
    size: int
    extension: str
    allowance: int
    spool: Path | None
    path: Path | None = None
    layers: tuple[str, ...] = ()
    workbook: str | None = None

    def head(self, size: int) -> bytes:
        try:
            self.file.seek(0)
            return self.file.read(size)
        except OSError as error:
            raise _unreadable(self.name, error) from None


@contextmanager
def open_source(path: str | os.PathLike[str], spool: Path | None) -> Iterator[Source]:
    """Only the string "-" is standard input; a Path of that name is a file."""
    with ExitStack() as stack:
        source = _open(path, spool, stack)
        while packing := _packing(source):
            if len(source.layers) == MAX_LAYERS:
                raise InputError(f"{source.name}: it is packed over {MAX_LAYERS} times; unpack it")
            source = _unpack(source, packing, stack)
            if source.workbook:
                break
        yield source


def too_large(name: str, limit: int) -> InputError:
    return InputError(
        f"{name}: it unpacks to more than {byte_size(limit)}, the limit for a file of its size "
        "and kind; if you trust it, unpack it or save it as CSV, and publish that"
    )


def _unreadable(name: str, error: OSError) -> InputError:
    return InputError(f"{name}: cannot read it ({error.strerror}); check the path")


def _extension(name: str) -> str:
    return PurePosixPath(_PACKED_NAME.sub("", name.lower())).suffix


def _open(path: str | os.PathLike[str], spool: Path | None, stack: ExitStack) -> Source:
    standard = path == "-"
    name = "standard input" if standard else printable(os.fspath(path))
    if standard and (sys.stdin is None or sys.stdin.isatty()):
        raise InputError("nothing is piped to standard input; pipe a file in, or give its path")
    try:
        mode = stat.S_IFIFO if standard else os.stat(path).st_mode
        if not (stat.S_ISREG(mode) or stat.S_ISFIFO(mode)):
            raise InputError(f"{name}: this is not a regular file or a pipe; check the path")
        file = sys.stdin.buffer if standard else stack.enter_context(open(path, "rb"))  # noqa: SIM115
        piped = stat.S_ISFIFO(mode)
        if piped:
            file = _copy(file, MAX_UNPACKED_BYTES, name, spool, stack)
        size = os.fstat(file.fileno()).st_size
    except OSError as error:
        raise _unreadable(name, error) from None
    if size > MAX_UNPACKED_BYTES and piped:
        raise InputError(f"{name}: it is over {byte_size(MAX_UNPACKED_BYTES)}; save it to a file")
    allowance = min(max(FREE_UNPACKED_BYTES, MAX_GROWTH * size), MAX_UNPACKED_BYTES)
    extension = _extension(os.fspath(path))
    return Source(file, name, size, extension, allowance, spool, None if piped else Path(path))


@contextmanager
def writing_copy(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{name}: cannot keep a temporary copy ({error.strerror}); make room in the "
            "publisher's spool folder, or else in TMPDIR"
        ) from None


def _copy(
    stream: IO[bytes] | BufferedIOBase, limit: int, name: str, spool: Path | None, stack: ExitStack
) -> BinaryIO:
    """A nameless copy, which ends soon after `limit`."""
    with writing_copy(name):
        copy = stack.enter_context(tempfile.TemporaryFile(dir=spool))  # noqa: SIM115
    while copy.tell() <= limit and (block := stream.read(MIB)):
        with writing_copy(name):
            copy.write(block)
            copy.flush()
    return cast(BinaryIO, copy)


def _packing(source: Source) -> str | None:
    head = source.head(16)
    return next((name for name, mark in _SIGNATURES.items() if re.match(mark, head)), None)


def _codec(packing: str) -> tuple[Callable[[BinaryIO], BufferedIOBase], type[Exception]]:
    """What opens a stream, and what it raises besides OSError and EOFError."""
    if packing == "gzip":
        import gzip

        return gzip.open, zlib.error
    if packing == "bz2":
        import bz2

        return bz2.open, OSError
    if packing == "xz":
        import lzma

        return lzma.open, lzma.LZMAError
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd
    return zstd.open, zstd.ZstdError


def _unpack(source: Source, packing: str, stack: ExitStack) -> Source:
    source.file.seek(0)
    extension, damage = source.extension, cast(type[Exception], zipfile.BadZipFile)
    stream: IO[bytes] | BufferedIOBase
    try:
        if packing == "zip":
            archive = zipfile.ZipFile(source.file)
            members = _members(archive, source)
            if workbook := _workbook(archive):
                return replace(source, workbook=workbook)
            if len(members) != 1:
                names = listed([member.filename for member in members]) or "nothing"
                raise InputError(
                    f"{source.name}: the zip archive must hold one file, and holds {names}; "
                    "unpack it, and publish one of them or their folder"
                )
            stream, extension = archive.open(members[0]), _extension(members[0].filename)
        else:
            opener, damage = _codec(packing)
            stream = opener(source.file)
        with stream:
            copy = _copy(stream, source.allowance, source.name, source.spool, stack)
    except InputError:
        raise
    except (OSError, EOFError, ValueError, NotImplementedError, zlib.error, damage) as error:
        raise InputError(
            f"{source.name}: the {packing} data is damaged or cut short "
            f"({printable(str(error), 120)}); get a complete copy"
        ) from None
    if copy.tell() > source.allowance:
        raise too_large(source.name, source.allowance)
    layers = (*source.layers, packing)
    return replace(
        source, file=copy, size=copy.tell(), extension=extension, path=None, layers=layers
    )


def _members(archive: zipfile.ZipFile, source: Source) -> list[zipfile.ZipInfo]:
    """The archive's files. zipfile never gives more of one than its declared size."""
    members = [
        member
        for member in archive.infolist()
        if not member.filename.endswith("/") and not _DESKTOP_FILES.search(member.filename)
    ]
    if sum(member.file_size for member in members) > source.allowance:
        raise too_large(source.name, source.allowance)
    for member in members:
        # zipfile unpacks the other methods without a bound on its memory.
        usual = member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
        if member.flag_bits & 1 or not usual:
            how = "has a password" if member.flag_bits & 1 else "is not packed by Deflate"
            raise InputError(f"{source.name}: {quoted(member.filename)} {how}; unpack it first")
    return members


def _workbook(archive: zipfile.ZipFile) -> str | None:
    names = set(archive.namelist())
    if "[Content_Types].xml" in names:
        return "xlsx"
    return "ods" if {"content.xml", "META-INF/manifest.xml"} <= names else None
