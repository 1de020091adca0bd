"""Lists the files of a folder, or of a mapping that stands for one."""

import errno
import io
import os
import stat
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import BinaryIO

from starpir.errors import InputError
from starpir.limits import MAX_CONTENT_BYTES, MAX_NAME_BYTES, MAX_NAMES_BYTES, MAX_SLOTS
from starpir.text import byte_size, printable

from .table import check_unicode, quoted
from .tree import FileOpener, Tree

# Folders that each link twice to the next one would otherwise multiply without bound.
MAX_ROUTES = 256
_LOOP = "a symlink loop"


@dataclass(frozen=True, slots=True)
class Item:
    name: str
    size: int
    open: Callable[[], BinaryIO]


@dataclass(frozen=True)
class Folder:
    """`items` are sorted by their names in UTF-8; `skipped` holds (name, reason).

    Names may hold control characters: pass them through `printable` before showing them.
    """

    items: list[Item]
    skipped: list[tuple[str, str]]


class _Listing:
    def __init__(self) -> None:
        self.items: list[Item] = []
        self.skipped: list[tuple[str, str]] = []
        self._name_bytes = 0

    def add(self, item: Item) -> None:
        length = len(item.name.encode())
        self._name_bytes += length
        if length > MAX_NAME_BYTES:
            raise InputError(
                f"the name {quoted(item.name)} is longer than {MAX_NAME_BYTES} bytes; shorten it"
            )
        if item.size > MAX_CONTENT_BYTES:
            raise InputError(
                f"{quoted(item.name)} is larger than {byte_size(MAX_CONTENT_BYTES)}; split it"
            )
        if len(self.items) >= MAX_SLOTS or self._name_bytes > MAX_NAMES_BYTES:
            raise InputError(
                f"a dataset holds at most {MAX_SLOTS:,} files and {byte_size(MAX_NAMES_BYTES)} "
                "of names; split the folder into several datasets"
            )
        self.items.append(item)

    def folder(self) -> Folder:
        # Code points sort as their UTF-8 does.
        return Folder(sorted(self.items, key=attrgetter("name")), sorted(self.skipped))


def read_folder(path: str | os.PathLike[str]) -> Folder:
    """Every regular file below `path`, following the symlinks that stay inside it."""
    root = os.path.realpath(path)
    try:
        tree = Tree(root, os.stat(root))
    except OSError as error:
        raise InputError(
            f"{printable(os.fspath(path))}: cannot read it ({error.strerror}); check the path"
        ) from None
    if not stat.S_ISDIR(tree.identity.st_mode):
        raise InputError(f"{printable(os.fspath(path))}: this is not a folder; check the path")
    listing = _Listing()
    routes: Counter[str] = Counter()
    # Each entry: the prefix of the names, and the real folders that lead there.
    pending: list[tuple[str, tuple[str, ...]]] = [("", ("",))]
    while pending:
        prefix, route = pending.pop()
        routes[route[-1]] += 1
        if routes[route[-1]] > MAX_ROUTES:
            raise InputError(
                f"{tree.shown(route[-1])}: symlinks lead to this folder in more than "
                f"{MAX_ROUTES} ways, and each would publish it again; remove some of them"
            )
        for name, real in _list(tree, prefix, route[-1], listing):
            if real in route:
                listing.skipped.append((name, _LOOP))
            else:
                pending.append((name + "/", (*route, real)))
    return listing.folder()


def _list(tree: Tree, prefix: str, folder: str, listing: _Listing) -> list[tuple[str, str]]:
    """Adds the files of `folder`, and returns the name and real path of each folder in it."""
    try:
        descriptor = tree.open(folder)
    except OSError as error:
        raise tree.unreadable(folder, error.strerror) from None
    folders = []
    real = folder
    try:
        for entry in os.listdir(descriptor):
            real = os.path.join(folder, entry)
            try:
                name = prefix + os.fsencode(entry).decode()
            except UnicodeDecodeError:
                shown = os.fsencode(entry).decode(errors="backslashreplace")
                listing.skipped.append((prefix + shown, "the name is not UTF-8"))
                continue
            status = os.lstat(entry, dir_fd=descriptor)
            if stat.S_ISLNK(status.st_mode):
                target = _follow(tree, real)
                if isinstance(target, str):
                    listing.skipped.append((name, target))
                    continue
                real, status = target
            if stat.S_ISDIR(status.st_mode):
                folders.append((name, real))
            elif not stat.S_ISREG(status.st_mode):
                listing.skipped.append((name, "a socket, FIFO or device"))
            elif os.access(entry, os.R_OK, dir_fd=descriptor):
                # Where the two are equal, one string serves as both.
                opener = FileOpener(tree, name if name == real else real)
                listing.add(Item(name, status.st_size, opener))
            else:
                raise tree.unreadable(real, os.strerror(errno.EACCES))
    except OSError as error:
        raise tree.unreadable(real, error.strerror) from None
    finally:
        os.close(descriptor)
    return folders


def _follow(tree: Tree, link: str) -> tuple[str, os.stat_result] | str:
    """The real path and status of the link's target, or the reason to skip it."""
    path = os.path.join(tree.root, link)
    try:
        os.stat(path)
    except OSError as error:
        if error.errno == errno.ELOOP:
            return _LOOP
        if error.errno in (errno.ENOENT, errno.ENOTDIR, errno.ENAMETOOLONG):
            return "a symlink to nothing"
    target = os.path.realpath(path)
    if os.path.commonpath([tree.root, target]) != tree.root:
        return "a symlink that leaves the folder"
    return target[len(tree.root) :].lstrip("/"), os.lstat(target)


def folder_from_mapping(files: Mapping[str, bytes]) -> Folder:
    """A folder from names and contents. The names must be safe to write below a folder."""
    listing = _Listing()
    for name, content in files.items():
        if not isinstance(name, str) or not isinstance(content, bytes | bytearray | memoryview):
            raise InputError(f"{quoted(str(name))}: give each name as str and its content as bytes")
        check_unicode(name, quoted(name))
        parts = name.split("/")
        if "\0" in name or any(part in ("", ".", "..") for part in parts):
            raise InputError(
                f'{quoted(name)} is not a safe name; give a relative path such as "a/b.txt", '
                'with no NUL and no empty, "." or ".." part'
            )
        content = bytes(content)
        listing.add(Item(name, len(content), partial(io.BytesIO, content)))
        for depth in range(1, len(parts)):
            if (parent := "/".join(parts[:depth])) in files:
                raise InputError(
                    f"{quoted(parent)} is both a file and the folder of {quoted(name)}; rename one"
                )
    return listing.folder()
