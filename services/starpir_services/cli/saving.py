"""Where `get` writes. Each place is checked before a credit is spent."""

import os
import re
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from starpir.errors import InputError
from starpir.text import printable

if TYPE_CHECKING:
    from starpir import Retrieval

# Separators, drives and streams; endings that Windows drops; and devices, with any extension.
_NOT_ON_WINDOWS = re.compile(
    r'[\\:*?"<>|\x00-\x1f]|[. ]$|^(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³]) *(\.|$)',
    re.IGNORECASE,
)


def check_file(target: Path) -> Path | None:
    """The folder that `target` will lie in. None for a device or pipe."""
    if target.is_dir():
        raise InputError(f"{printable(str(target))} is a folder. Give -o the name of a file.")
    if target.exists() and not target.is_file():
        return None
    return _writable(Path(os.path.realpath(target)).parent, target)


def check_folder(folder: Path, names: Iterable[str]) -> Path:
    """`folder`, or its parent if it is still to be made."""
    if os.path.lexists(folder) and not folder.is_dir():
        raise InputError(f"{printable(str(folder))} is not a folder. Give the name of one.")
    home = folder if folder.is_dir() else _writable(folder.parent, folder)
    for name in names:
        path = _below(folder, name)
        if os.path.exists(path) and not path.is_file():
            raise InputError(
                f"{printable(str(folder / name))} exists and is not a file. Move it away, or "
                "choose another folder."
            )
        _writable(next(filter(os.path.lexists, path.parents)), folder / name)
    return home


def save_below(folder: Path, name: str, retrieval: "Retrieval") -> None:
    path = _below(folder, name)
    path.parent.mkdir(parents=True, exist_ok=True)
    retrieval.save(path)


def _below(folder: Path, name: str) -> Path:
    """The real path of `name` in `folder`, which neither its parts nor a link may lead out of."""
    parts = name.split("/")
    if {"", ".", ".."} & set(parts):
        cause = "is not a plain relative path"
    elif sys.platform == "win32" and any(map(_NOT_ON_WINDOWS.search, parts)):
        cause = "would mean something else on Windows"
    elif not (path := Path(os.path.realpath(folder / name))).is_relative_to(
        os.path.realpath(folder)
    ):
        cause = f"leads out of {printable(str(folder))} through a link"
    else:
        return path
    raise InputError(f"The name '{printable(name, 200)}' {cause}. Fetch it alone, with -o FILE.")


def _writable(folder: Path, target: Path) -> Path:
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(
            f"Cannot write {printable(str(target))}: its folder is missing or read-only. "
            "Choose another."
        )
    return folder
