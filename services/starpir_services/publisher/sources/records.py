"""Makes a table of records that name their own fields, such as Python mappings."""

import datetime
import decimal
import json
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sized
from dataclasses import replace
from itertools import chain, islice

from starpir.errors import InputError

from .assembly import Reader, assemble, check_options
from .findings import Findings
from .table import (
    SHORT_KEY,
    Row,
    Table,
    TableOptions,
    check_columns,
    check_unicode,
    find_key,
    fold,
    has_key,
    is_blank,
    quoted,
)

MAX_DEPTH = 64
# Records without the key, such as metadata, that may come before the first row.
_MOST_BEFORE = 1000

Numbered = tuple[int, Mapping[str, str | None]]


class Aligned:
    """Rows by position. Each new field adds a column, and `number` is that of the latest row."""

    def __init__(self, records: Iterator[Numbered], key: str | None, findings: Findings) -> None:
        self._findings = findings
        filled = (each for each in records if not is_blank(list(each[1].values())))
        first = next(filled, None)
        if first is None:
            findings.warn_of_bad_rows()
            raise findings.no_rows()
        if key is not None:
            first = self._first_with(key, first, filled)
        self.number, self.columns = first[0], list(first[1])
        check_columns(self.columns, findings.at(self.number))
        self.key_index = find_key(self.columns, key, findings.at(self.number))
        self.rows = self._rows(chain([first], records))

    def _first_with(self, key: str, first: Numbered, rest: Iterator[Numbered]) -> Numbered:
        """The first record that has the key; if none has, `first`, whose fields an error lists."""
        before: list[int] = []
        for number, record in chain([first], islice(rest, _MOST_BEFORE)):
            if fold(key) in map(fold, record):
                for keyless in before:
                    has_key(None, key, keyless, self._findings)
                return number, record
            before.append(number)
        return first

    def _rows(self, records: Iterator[Numbered]) -> Iterator[Row]:
        columns, known = self.columns, set(self.columns)
        key = columns[self.key_index]
        for number, record in records:
            cell = record.get(key)
            keyless = cell is None or not cell.strip()
            blank = keyless and is_blank(list(record.values()))
            doubtful = not blank and (keyless or len(cell or "") > SHORT_KEY)
            if doubtful and not has_key(cell, key, number, self._findings):
                continue
            if not known.issuperset(record):
                added = [field for field in record if field not in known]
                check_columns(columns + added, self._findings.at(number))
                columns.extend(added)
                known.update(added)
            if not blank:
                self.number = number
                yield list(map(record.get, columns))

    def reader(self, size: int, position: Callable[[], int], settled: TableOptions) -> Reader:
        return Reader(
            self.columns, self.key_index, self.rows, lambda: self.number, size, position, settled
        )


def check_depth(value: object, where: str) -> None:
    level = [value]
    for _ in range(MAX_DEPTH + 1):
        nested = {id(each): each for each in level if isinstance(each, dict | list | tuple)}
        if not nested:
            return
        level = [
            inner
            for each in nested.values()
            for inner in (each.values() if isinstance(each, dict) else each)
        ]
    raise too_deep(where)


def too_deep(where: str) -> InputError:
    return InputError(f"{where}: a value is nested more than {MAX_DEPTH} deep; flatten it")


def table_from_rows(rows: Iterable[Mapping[str, object]], options: TableOptions) -> Table:
    """A table of Python mappings. Values become text, and None is an absent field."""
    check_options(options)
    findings = Findings("", options.skip_bad_rows, "row")
    read = 0

    def records() -> Iterator[Numbered]:
        nonlocal read
        for read, row in enumerate(rows, 1):
            where = f"row {read}"
            if not isinstance(row, Mapping) or not all(isinstance(name, str) for name in row):
                raise InputError(f"{where}: give each row as a mapping with text as its names")
            yield read, {name: cell_text(value, name, where) for name, value in row.items()}

    size = len(rows) if isinstance(rows, Sized) else 0
    reader = Aligned(records(), options.key, findings).reader(size, lambda: read, options)
    return replace(assemble(reader, findings), format="rows")


def cell_text(value: object, name: str, where: str) -> str | None:
    if value is None:
        return None
    if isinstance(value, str):
        text = value
    else:
        check_depth(value, where)
        try:
            if isinstance(value, int | float | dict | list | tuple):
                text = json.dumps(value, ensure_ascii=False, default=_scalar)
            else:
                text = _scalar(value)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{where}: {quoted(name)} cannot be written as text ({error}); convert it to str"
            ) from None
    if not text.isascii():
        check_unicode(text, where)
    return text


def _scalar(value: object) -> str:
    if isinstance(value, bytes | bytearray | memoryview):
        return value.hex()
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, decimal.Decimal | uuid.UUID):
        return str(value)
    raise TypeError(f"it holds a {type(value).__name__}")
