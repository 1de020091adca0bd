"""What every reader of tables returns, and the rules for names and keys that they share."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from starpir.errors import InputError
from starpir.formats.keys import KeyType
from starpir.limits import MAX_COLUMN_NAME_BYTES, MAX_COLUMNS, MAX_KEY_BYTES
from starpir.text import byte_size, printable

from .findings import Findings

Row = Sequence[str | None]

# A character takes at most 12 bytes after NFC, so shorter keys need no measuring.
SHORT_KEY = MAX_KEY_BYTES // 12
_TOTAL = re.compile(r"((grand |sub)?totals?|sum):?")


@dataclass(frozen=True)
class TableOptions:
    """Settles what cannot be detected. None means "detect".

    `expect` comes from an earlier reading. It says whether the keys were "values", such as
    domains or hashes, or any "text", so that a server's error message is not taken for the list.
    """

    key: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    header: bool = True
    table: str | None = None
    format: str | None = None
    key_type: str | None = None
    key_end: str | None = None
    skip_bad_rows: bool = False
    comments: str | None = None
    subdomains: bool = False
    expect: str | None = None

    @property
    def typed(self) -> bool:
        """Whether the keys have a type other than text."""
        return self.key_type not in (None, KeyType.TEXT)


@dataclass(frozen=True)
class Table:
    """A table that can be read once.

    Cells are positional by `columns`; None or a short row means that a field is absent.
    `columns`, `notes` (facts) and `warnings` (doubts and losses) may grow until `rows` is
    exhausted. `position()` runs up to `size`, which is 0 when it is not known.
    `reject(reason)` says that the row last yielded has no valid key: it raises InputError, or
    counts the row if bad ones are skipped. `reading` reads another download in the same way.
    """

    columns: list[str]
    key_index: int
    rows: Iterator[Row]
    notes: list[str]
    size: int
    position: Callable[[], int]
    format: str
    key_type: KeyType
    end_index: int | None
    reject: Callable[[str], None]
    warnings: list[str]
    reading: TableOptions


def quoted(text: str) -> str:
    return f'"{printable(text, 60)}"'


def listed(names: Sequence[str]) -> str:
    return ", ".join(map(quoted, names[:20])) + (", ..." if len(names) > 20 else "")


def fold(name: str) -> str:
    """`name` without the differences of case and spacing that people do not mean."""
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def find_key(columns: Sequence[str], key: str | None, where: str, flag: str = "--key") -> int:
    """The index of the column that `key` names. A lone column needs no naming."""
    if key is None:
        if len(columns) == 1:
            return 0
        raise InputError(f"{where}: name the key column with --key, one of {listed(columns)}")
    matches = [i for i, name in enumerate(columns) if name == key] or [
        i for i, name in enumerate(columns) if fold(name) == fold(key)
    ]
    if not matches:
        parts = set(map(fold, re.split("[,;+]", key)))
        if len(parts) > 1 and parts <= set(map(fold, columns)):
            raise InputError(
                f"{where}: {quoted(key)} names several columns, and a table has one key column; "
                f"give {flag} one of them, or add a column that joins them"
            )
        raise InputError(
            f"{where}: there is no column {quoted(key)}; give {flag} one of {listed(columns)}"
        )
    if len(matches) > 1:
        raise InputError(f"{where}: {len(matches)} columns are named {quoted(key)}; rename one")
    return matches[0]


def check_unicode(text: str, where: str) -> None:
    try:
        text.encode()
    except UnicodeEncodeError as error:
        raise InputError(
            f"{where}: {quoted(text[error.start])} is half of a surrogate pair and not valid "
            "Unicode; correct or remove it"
        ) from None


def check_columns(names: Sequence[str], where: str) -> None:
    if len(names) > MAX_COLUMNS:
        raise InputError(f"{where}: there are more than {MAX_COLUMNS} columns; remove some")
    for name in names:
        check_unicode(name, where)
        if len(name.encode()) > MAX_COLUMN_NAME_BYTES:
            raise InputError(
                f"{where}: the column name {quoted(name)} is longer than "
                f"{MAX_COLUMN_NAME_BYTES} bytes; shorten it"
            )


def is_blank(row: Row) -> bool:
    return not any(cell and not cell.isspace() for cell in row)


def doubt_last_key(key: str, findings: Findings) -> None:
    if _TOTAL.fullmatch(fold(key)):
        findings.warnings.append(
            f"the last row, {quoted(key)}, looks like a sum, and is published like any other"
        )


def has_key(key: str | None, column: str, number: int, findings: Findings) -> bool:
    """Whether a row could be found by `key`. If not, it is a bad row."""
    key = (key or "").strip()
    if not key:
        findings.bad_row(
            number,
            f"the key column {quoted(column)} is empty",
            "fill it in, choose another --key",
        )
        return False
    if len(unicodedata.normalize("NFC", key).encode()) > MAX_KEY_BYTES:
        findings.bad_row(
            number,
            f"the key {quoted(key)} is longer than {byte_size(MAX_KEY_BYTES)}",
            "shorten it, choose another --key",
        )
        return False
    return True
