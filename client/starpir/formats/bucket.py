"""Tables: how a key finds its bucket, and how a bucket holds rows."""

import hashlib
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence

from starpir.errors import FormatError
from starpir.formats import tags

ENTRY_OVERHEAD = 4

# Unicode's White_Space, spelled out because languages disagree on what to trim.
_SPACE = (
    "\t\n\v\f\r \x85\xa0\u1680\u2000\u2001\u2002\u2003\u2004\u2005\u2006\u2007\u2008\u2009"
    "\u200a\u2028\u2029\u202f\u205f\u3000"
)
# Neither byte occurs in UTF-8, so cells need no escaping.
_SEPARATOR = b"\xff"
_ABSENT = b"\xfe"


def normalise(key: str, ignore_case: bool) -> str:
    """The form in which keys are hashed and compared."""
    key = key.strip(_SPACE)
    if ignore_case:
        key = unicodedata.normalize("NFD", key).casefold()
    return unicodedata.normalize("NFC", key)


def hasher(salt: bytes) -> Callable[[bytes], int]:
    """The salted public hash from a normalised UTF-8 key to 32 bits."""
    prefix = tags.frame(tags.BUCKET, salt)
    sha256, number = hashlib.sha256, int.from_bytes
    return lambda key: number(sha256(prefix + len(key).to_bytes(8) + key).digest()[:4])


def index(key_hash: int, buckets: int) -> int:
    """Rises with the hash, so that rows can be sorted before the number of buckets is known."""
    return key_hash * buckets >> 32


def pack_row(cells: Sequence[str | None]) -> bytes:
    return _SEPARATOR.join([_ABSENT if text is None else text.encode() for text in cells])


def cell(row: bytes, column: int) -> str:
    """One cell, which must be present, of a row that `pack_row` made."""
    return row.split(_SEPARATOR, column + 1)[column].decode()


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
