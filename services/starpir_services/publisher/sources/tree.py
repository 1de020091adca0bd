"""Opens paths below a folder in a way that no symlink can lead out of it."""

import os
import stat
from dataclasses import dataclass
from typing import BinaryIO

from starpir.errors import InputError
from starpir.text import printable

_FOLDER = os.O_RDONLY | getattr(os, "O_DIRECTORY", 0)


@dataclass(frozen=True, slots=True)
class Tree:
    """`root` is a real path, and `identity` what was there when it was listed."""

    root: str
    identity: os.stat_result

    def open(self, path: str, flags: int = _FOLDER) -> int:
        """A descriptor for `path`, which is relative and had no symlinks when it was listed."""
        descriptor = os.open(self.root, _FOLDER)
        if not os.path.samestat(os.fstat(descriptor), self.identity):
            os.close(descriptor)
            raise self.changed("")
        parts = path.split("/") if path else []
        for depth, part in enumerate(parts, 1):
            parent = descriptor
            try:
                wanted = flags if depth == len(parts) else _FOLDER
                descriptor = os.open(part, wanted | os.O_NOFOLLOW, dir_fd=parent)
            finally:
                os.close(parent)
        return descriptor

    def shown(self, path: str) -> str:
        return printable(os.path.join(self.root, path), 500)

    def changed(self, path: str) -> InputError:
        return InputError(
            f"{self.shown(path)}: it was replaced or removed while being published; "
            "publish again when the folder is at rest"
        )

    def unreadable(self, path: str, reason: str | None) -> InputError:
        return InputError(
            f"{self.shown(path)}: cannot read it ({reason}); make it readable or move it away"
        )


@dataclass(frozen=True, slots=True)
class FileOpener:
    tree: Tree
    path: str

    def __call__(self) -> BinaryIO:
        try:
            # Without O_NONBLOCK, a FIFO put in the file's place would hang the publisher.
            descriptor = self.tree.open(self.path, os.O_RDONLY | os.O_NONBLOCK)
        except OSError as error:
            if isinstance(error, FileNotFoundError | NotADirectoryError) or os.path.islink(
                os.path.join(self.tree.root, self.path)
            ):
                raise self.tree.changed(self.path) from None
            raise self.tree.unreadable(self.path, error.strerror) from None
        if not stat.S_ISREG(os.fstat(descriptor).st_mode):
            os.close(descriptor)
            raise self.tree.changed(self.path)
        os.set_blocking(descriptor, True)
        return os.fdopen(descriptor, "rb")
