"""Files that appear whole or not at all, and buffers too large for memory."""

import contextlib
import mmap
import os
import secrets
import stat
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from starpir.errors import ConfigError, InputError
from starpir.text import byte_size, printable


def describe(error: OSError) -> str:
    cause = error.strerror or str(error)
    return f"{printable(os.fsdecode(error.filename))}: {cause}" if error.filename else cause


def sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def replacing(path: Path, mode: int = 0o666) -> Iterator[BinaryIO]:
    """A file that is written aside, synced, and then takes the place of `path`."""
    aside = path.with_name(f".starpir-{secrets.token_hex(8)}")
    descriptor = os.open(aside, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
    try:
        with open(descriptor, "wb") as file:
            yield file
            file.flush()
            os.fsync(descriptor)
        aside.replace(path)
    finally:
        aside.unlink(missing_ok=True)
    sync_folder(path.parent)


def write_whole(path: Path, data: bytes, mode: int = 0o666) -> None:
    with replacing(path, mode) as file:
        file.write(data)


@contextlib.contextmanager
def output(path: Path, mode: int = 0o666) -> Iterator[BinaryIO]:
    """Like `replacing`, for a path that a user chose: it may be a link, a device or a pipe.

    A file that exists keeps its mode.
    """
    try:
        try:
            found = path.stat().st_mode
        except FileNotFoundError:
            found = stat.S_IFREG | mode
        if stat.S_ISREG(found):
            with replacing(Path(os.path.realpath(path)), found & 0o777) as file:
                yield file
        else:
            with path.open("wb") as file:
                yield file
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(
            f"Cannot write {printable(str(path))}: {error.strerror}. Choose another path."
        ) from None


def spool(size: int, folder: Path | None = None) -> NDArray[np.uint8]:
    """A buffer in a nameless file, which the system can page out and frees with the array."""
    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            # Reserving the blocks turns a full disk into an error here, not a SIGBUS later.
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
            else:
                file.truncate(size)
            return np.frombuffer(mmap.mmap(file.fileno(), size), np.uint8)
    except OSError as error:
        raise ConfigError(
            f"Cannot set aside {byte_size(size)} in {folder or tempfile.gettempdir()}: "
            f"{error.strerror}. Free some space, or point TMPDIR at a larger disk."
        ) from None
