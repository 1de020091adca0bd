"""Makes a table of records that name their own fields, such as Python mappings."""

import datetime
import decimal
import json
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sized
from itertools import chain

from starpir.errors import InputError

from .table import (
    SHORT_KEY,
    Row,
    Table,
    TableOptions,
    check_columns,
    check_key,
    check_unicode,
    find_key,
    findings_of,
    is_blank,
    make_table,
    no_rows,
    quoted,
)

MAX_DEPTH = 64

Numbered = tuple[int, Mapping[str, str | None]]


def align(
    records: Iterator[Numbered], key: str | None, name: str, at: Callable[[int], str]
) -> tuple[list[str], int, Iterator[Row]]:
    """The columns, the key's index and the rows. Each new field adds a column."""
    first = next((each for each in records if not is_blank(list(each[1].values()))), None)
    if first is None:
        raise no_rows(name)
    columns = list(first[1])
    check_columns(columns, at(first[0]))
    key_index = find_key(columns, key, at(first[0]))

    def rows() -> Iterator[Row]:
        known = set(columns)
        for number, record in chain([first], records):
            if not known.issuperset(record):
                added = [field for field in record if field not in known]
                check_columns(columns + added, at(number))
                columns.extend(added)
                known.update(added)
            row = list(map(record.get, columns))
            cell = row[key_index]
            if cell is None or len(cell) > SHORT_KEY or not cell.strip():
                if is_blank(row):
                    continue
                check_key(cell, columns[key_index], at(number))
            yield row

    return columns, key_index, rows()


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
    read = 0

    def records() -> Iterator[Numbered]:
        nonlocal read
        for read, row in enumerate(rows, 1):
            where = f"row {read}"
            if not isinstance(row, Mapping) or not all(isinstance(name, str) for name in row):
                raise InputError(f"{where}: give each row as a mapping with text as its names")
            yield read, {name: _cell(value, name, where) for name, value in row.items()}

    columns, key_index, aligned = align(records(), options.key, "the table", "row {}".format)
    size = len(rows) if isinstance(rows, Sized) else 0
    findings = findings_of("", [], options)
    return make_table(columns, key_index, aligned, findings, size, lambda: read, options, "rows")


def _cell(value: object, name: str, where: str) -> str | None:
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
