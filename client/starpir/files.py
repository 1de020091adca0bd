"""Files that appear whole or not at all, and buffers too large for memory."""

import contextlib
import errno
import importlib
import mmap
import os
import secrets
import stat
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO, TypeVar

import numpy as np
from numpy.typing import NDArray

from starpir.errors import ConfigError, InputError
from starpir.text import byte_size, printable

Result = TypeVar("Result")

WINDOWS = sys.platform == "win32"
_SHARING_SECONDS = 2


def describe(error: OSError) -> str:
    cause = error.strerror or str(error)
    return f"{printable(os.fsdecode(error.filename))}: {cause}" if error.filename else cause


def when_unshared(action: Callable[[], Result]) -> Result:
    """Windows refuses to replace a file while it is read, and to read it while it is replaced."""
    ends = time.monotonic() + _SHARING_SECONDS
    while WINDOWS and time.monotonic() < ends:
        with contextlib.suppress(PermissionError):
            return action()
        time.sleep(0.01)
    return action()


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Waits for other processes that hold this lock file, on a system that has locks."""
    with path.open("ab") as file, contextlib.ExitStack() as stack:
        if WINDOWS:
            msvcrt = importlib.import_module("msvcrt")
            msvcrt.locking(file.fileno(), msvcrt.LK_LOCK, 1)
            stack.callback(msvcrt.locking, file.fileno(), msvcrt.LK_UNLCK, 1)
        else:
            with contextlib.suppress(ImportError):
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX)
        yield


def sync_folder(folder: Path) -> None:
    # Windows cannot open a folder as a file.
    if WINDOWS or not hasattr(os, "O_DIRECTORY"):
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def replacing(path: Path, mode: int = 0o666) -> Iterator[BinaryIO]:
    """A file that is written aside, synced, and then takes the place of `path`."""
    aside = path.with_name(f".starpir-{secrets.token_hex(8)}")
    flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
    descriptor = os.open(aside, flags, mode)
    try:
        with open(descriptor, "wb") as file:
            yield file
            file.flush()
            os.fsync(descriptor)
        when_unshared(lambda: aside.replace(path))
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
    """A buffer in a nameless file, which the system can page out and frees with the array.

    It is in memory if no folder is given and the system has none that can be written to.
    """
    try:
        place = folder or tempfile.gettempdir()
    except FileNotFoundError:
        return np.zeros(size, np.uint8)
    try:
        with tempfile.TemporaryFile(dir=place) as file:
            if not _reserve(file.fileno(), size):
                file.truncate(size)
            return np.frombuffer(mmap.mmap(file.fileno(), size), np.uint8)
    except OSError as error:
        raise ConfigError(
            f"Cannot set aside {byte_size(size)} in {place}: "
            f"{error.strerror}. Free some space, or point TMPDIR at a larger disk."
        ) from None


def _reserve(descriptor: int, size: int) -> bool:
    """Reserving the blocks turns a full disk into an error here, not a SIGBUS later."""
    if not hasattr(os, "posix_fallocate"):
        return False
    try:
        os.posix_fallocate(descriptor, 0, size)
    except OSError as error:
        # Unlike glibc, musl does not make up for a file system that cannot.
        if error.errno != errno.EOPNOTSUPP:
            raise
        return False
    return True
