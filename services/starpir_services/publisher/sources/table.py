"""What every reader of tables returns, and the rules for names and keys that they share."""

import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass


from starpir.errors import InputError
from starpir.limits import MAX_COLUMN_NAME_BYTES, MAX_COLUMNS, MAX_KEY_BYTES
from starpir.text import byte_size, printable

from .findings import Findings

Row = Sequence[str | None]

# A character takes at most 12 bytes after NFC, so shorter keys need no measuring.
SHORT_KEY = MAX_KEY_BYTES // 12


@dataclass(frozen=True)
class TableOptions:
    """Settles what cannot be detected. None means "detect"."""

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
    key_type: str
    end_index: int | None
    reject: Callable[[str], None]
    warnings: list[str]
    reading: TableOptions


def make_table(
    columns: list[str],
    key_index: int,
    rows: Iterator[Row],
    findings: Findings,
    size: int,
    position: Callable[[], int],
    reading: TableOptions,
    kind: str,
) -> Table:
    def counted() -> Iterator[Row]:
        count = 0
        for count, row in enumerate(rows, 1):
            findings.current = count
            yield row
        findings.finish(count)

    end = None if reading.key_end is None else find_key(columns, reading.key_end, findings.name)
    key_type = reading.key_type or "text"
    return Table(
        columns,
        key_index,
        counted(),
        findings.notes,
        size,
        position,
        kind,
        key_type,
        end,
        findings.reject,
        findings.warnings,
        reading,
    )


def findings_of(name: str, notes: list[str], options: TableOptions) -> Findings:
    findings = Findings(name, options.skip_bad_rows, "row")
    findings.notes = notes
    return findings


def quoted(text: str) -> str:
    return f'"{printable(text, 60)}"'


def listed(names: Sequence[str]) -> str:
    return ", ".join(map(quoted, names[:20])) + (", ..." if len(names) > 20 else "")


def fold(name: str) -> str:
    """`name` without the differences of case and spacing that people do not mean."""
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def find_key(columns: Sequence[str], key: str | None, where: str) -> int:
    """The index of the column that `key` names. A lone column needs no naming."""
    if key is None:
        if len(columns) == 1:
            return 0
        raise InputError(f"{where}: name the key column with --key, one of {listed(columns)}")
    matches = [i for i, name in enumerate(columns) if name == key] or [
        i for i, name in enumerate(columns) if fold(name) == fold(key)
    ]
    if not matches:
        raise InputError(
            f"{where}: there is no column {quoted(key)}; give --key one of {listed(columns)}"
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


def no_rows(where: str) -> InputError:
    return InputError(f"{where}: there are no rows; check that the export is complete")


def is_blank(row: Row) -> bool:
    return not any(cell and not cell.isspace() for cell in row)


def check_key(key: str | None, column: str, where: str) -> None:
    key = (key or "").strip()
    if not key:
        raise InputError(
            f"{where}: the key column {quoted(column)} is empty, so the row could never be "
            "found; fill it in, remove the row or choose another --key"
        )
    if len(unicodedata.normalize("NFC", key).encode()) > MAX_KEY_BYTES:
        raise InputError(
            f"{where}: the key {quoted(key)} is longer than {byte_size(MAX_KEY_BYTES)}; "
            "shorten it or choose another --key"
        )
