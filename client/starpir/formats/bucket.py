"""Tables: how a label finds its bucket, and how a bucket holds rows."""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Sequence

from starpir.errors import FormatError
from starpir.formats import tags

ENTRY_OVERHEAD = 4

# None of these bytes occurs in UTF-8, so cells need no escaping.
_SEPARATOR = b"\xff"
_ABSENT = b"\xfe"
_SECOND_COPY = b"\xfd"


def hasher(salt: bytes) -> Callable[[bytes], int]:
    """The salted public hash from a label in UTF-8 to 32 bits."""
    prefix = tags.frame(tags.BUCKET, salt)
    sha256, number = hashlib.sha256, int.from_bytes
    return lambda key: number(sha256(prefix + len(key).to_bytes(8) + key).digest()[:4])


def index(key_hash: int, buckets: int) -> int:
    """Rises with the hash, so that rows can be sorted before the number of buckets is known."""
    return key_hash * buckets >> 32


def pack_row(cells: Sequence[str | None]) -> bytes:
    return _SEPARATOR.join([_ABSENT if text is None else text.encode() for text in cells])


def second_copy(row: bytes) -> bytes:
    """The entry of a row under its second label."""
    return _SECOND_COPY + row


def split_copy(entry: bytes) -> tuple[int, bytes]:
    """Which of its row's labels an entry is filed under, from 0, and the row."""
    return (1, entry[1:]) if entry.startswith(_SECOND_COPY) else (0, entry)


def cell(row: bytes, column: int) -> str | None:
    """One cell of a row that `pack_row` made, or None if it is absent."""
    cells = row.split(_SEPARATOR, column + 1)
    return cells[column].decode() if column < len(cells) and cells[column] != _ABSENT else None


def unpack_row(row: bytes, columns: Sequence[str]) -> dict[str, str]:
    """Maps column names to text. Absent cells are left out."""
    cells = row.split(_SEPARATOR)
    if len(cells) > len(columns):
        raise FormatError("A row has more cells than the table has columns.")
    try:
        return {
            name: text.decode()
            for name, text in zip(columns, cells, strict=False)
            if text != _ABSENT
        }
    except UnicodeDecodeError:
        raise FormatError("A row is not UTF-8.") from None


def pack(entries: Iterable[bytes]) -> bytes:
    return b"".join([len(entry).to_bytes(ENTRY_OVERHEAD) + entry for entry in entries])


def unpack(content: bytes | memoryview) -> Iterator[bytes]:
    """The bucket's entries: rows, or sealed rows."""
    position = 0
    while position < len(content):
        start = position + ENTRY_OVERHEAD
        position = start + int.from_bytes(content[position:start])
        if position > len(content):
            raise FormatError("An entry runs past the end of its bucket.", "length")
        yield bytes(content[start:position])
