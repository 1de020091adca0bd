"""A Unix socket that only its owner can use."""

import contextlib
import fcntl
import hashlib
import os
import socket
import stat
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Self
from urllib.parse import quote

import grpc

from starpir.errors import ConfigError
from starpir.text import printable

MAX_PATH_BYTES = 107 if sys.platform == "linux" else 103
_LOCK_SECONDS = 2


@dataclass(frozen=True)
class UnixSocket:
    path: Path

    @classmethod
    def default(cls, config: Path) -> Self:
        """Beside the configuration if it can be, or else in a folder of this user's own."""
        beside = config.absolute().with_name("gateway.sock")
        if _fits(beside) and os.access(beside.parent, os.W_OK | os.X_OK):
            return cls(beside)
        # The same for one configuration at every start, so that callers can rely on it.
        digest = hashlib.sha256(os.fsencode(config.absolute())).hexdigest()[:12]
        for base in filter(None, (os.environ.get("XDG_RUNTIME_DIR"), tempfile.gettempdir())):
            path = Path(base, f"starpir-{os.geteuid()}", f"{digest}.sock").absolute()
            if _fits(path) and _make_private(path.parent):
                return cls(path)
        raise ConfigError(
            "There is no place for a private socket beside the configuration, in XDG_RUNTIME_DIR "
            "or in the temporary folder. Pass --socket PATH."
        )

    @property
    def target(self) -> str:
        return f"unix://{quote(os.fsencode(self.path))}"

    def bind(self, server: grpc.aio.Server) -> None:
        """gRPC removes the socket when the server stops."""
        if not _fits(self.path):
            raise self._refusal(
                f"a socket's whole path may have {MAX_PATH_BYTES} bytes", "Choose a shorter one"
            )
        try:
            with _locked(self.path.parent):
                self._clear()
                # A chmod afterwards would leave a moment in which anyone could connect.
                previous = os.umask(0o177)
                try:
                    server.add_insecure_port(self.target)
                finally:
                    os.umask(previous)
        except (OSError, RuntimeError) as error:
            cause = getattr(error, "strerror", None) or "its folder does not take a socket"
            raise self._refusal(cause, "Give --socket a path in a writable folder") from None

    def _clear(self) -> None:
        """Removes a dead server's socket. gRPC by itself would also displace a live one."""
        try:
            mode = self.path.lstat().st_mode
        except FileNotFoundError:
            return
        if not stat.S_ISSOCK(mode):
            raise self._refusal("it exists and is not a socket", "Move it, or choose another path")
        with socket.socket(socket.AF_UNIX) as probe:
            probe.settimeout(1)
            try:
                probe.connect(os.fsencode(self.path))
            except ConnectionRefusedError:
                self.path.unlink()
                return
            except (TimeoutError, BlockingIOError):
                pass
        raise self._refusal(
            "a server is already listening there", "Stop it, or choose another path with --socket"
        )

    def _refusal(self, cause: str, remedy: str) -> ConfigError:
        return ConfigError(f"Cannot listen on {printable(str(self.path))}: {cause}. {remedy}.")


def _fits(path: Path) -> bool:
    return len(os.fsencode(path)) <= MAX_PATH_BYTES


def _make_private(folder: Path) -> bool:
    """False if anyone else could put a socket of their own in it."""
    try:
        folder.mkdir(0o700, exist_ok=True)
        found = folder.lstat()
    except OSError:
        return False
    mode = found.st_mode
    return stat.S_ISDIR(mode) and found.st_uid == os.geteuid() and not mode & 0o077


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Keeps two gateways that start together from both finding the path free.

    Some file systems have no locks, and other programs lock folders too, so it is not insisted on.
    """
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        ends = time.monotonic() + _LOCK_SECONDS
        while time.monotonic() < ends:
            with contextlib.suppress(OSError):
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            time.sleep(0.02)
        yield
    finally:
        os.close(descriptor)
