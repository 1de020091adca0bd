"""Names of datasets and clients, and a folder's list of item names."""

import re
from collections.abc import Collection, Iterable

from starpir import limits
from starpir.errors import FormatError, InputError
from starpir.text import printable

_LABEL = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}")


def check_label(label: str, what: str) -> str:
    """Returns `label` if it may name a dataset or a client."""
    if not _LABEL.fullmatch(label):
        raise InputError(
            f"'{printable(label, 80)}' cannot name a {what}. Use 1 to 64 ASCII letters, digits, "
            "dots, hyphens and underscores, starting with a letter or digit."
        )
    return label


def check_room(name: str, datasets: Collection[str]) -> None:
    """Refuses a new dataset's name once a cluster has as many as it may."""
    if name not in datasets and len(datasets) >= limits.MAX_DATASETS:
        raise InputError(
            f"A cluster holds at most {limits.MAX_DATASETS} names, deleted ones included. "
            "Reuse a name."
        )


def pack(names: Iterable[str]) -> bytes:
    return b"".join(name.encode() + b"\0" for name in names)


def unpack(data: bytes, count: int) -> list[str]:
    """The `count` names in `data`; the name at position i belongs to slot i."""
    try:
        *names, rest = data.decode().split("\0")
    except UnicodeDecodeError:
        raise FormatError("The list of names is not UTF-8.") from None
    if rest or len(names) != count or len(set(names)) != count or "" in names:
        raise FormatError(f"The list does not hold {count} different names.")
    return names
