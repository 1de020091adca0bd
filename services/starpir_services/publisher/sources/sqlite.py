"""Reads one table or view of a SQLite database, without ever writing to it."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from starpir.errors import InputError
from starpir.limits import MAX_ROW_BYTES
from starpir.text import printable

from .table import (
    SHORT_KEY,
    Row,
    Table,
    TableOptions,
    check_columns,
    check_key,
    find_key,
    findings_of,
    fold,
    is_blank,
    listed,
    make_table,
    no_rows,
    quoted,
)

_TABLES = r"""
    SELECT name, type FROM sqlite_master
    WHERE type IN ('table', 'view') AND name NOT LIKE 'sqlite\_%' ESCAPE '\' ORDER BY name
"""


@contextmanager
def open_sqlite(path: Path, name: str, options: TableOptions) -> Iterator[Table]:
    try:
        # The publisher may read the rows on another thread than the one that opened them.
        uri = path.resolve().as_uri() + "?mode=ro"
        database = sqlite3.connect(uri, uri=True, check_same_thread=False)
    except sqlite3.Error as error:
        raise _unreadable(name, error) from None
    with closing(database):
        try:
            table = _read(database, name, options)
        except (sqlite3.Error, UnicodeError) as error:
            raise _unreadable(name, error) from None
        yield table


def _unreadable(where: str, error: Exception) -> InputError:
    return InputError(
        f"{where}: SQLite cannot read it ({printable(str(error), 120)}); correct the database, "
        "or close the program that has locked it"
    )


def _choose(database: sqlite3.Connection, name: str, wanted: str | None) -> str:
    kinds: dict[str, str] = dict(database.execute(_TABLES))
    if not kinds:
        raise InputError(f"{name}: the database has no tables; check that it is the right file")
    if wanted is None:
        matches = [table for table, kind in kinds.items() if kind == "table"]
    else:
        matches = [wanted] if wanted in kinds else [t for t in kinds if fold(t) == fold(wanted)]
    if len(matches) != 1:
        problem = "" if wanted is None else f"there is no table {quoted(wanted)}; "
        raise InputError(f"{name}: {problem}give --table one of {listed(list(kinds))}")
    return matches[0]


def _read(database: sqlite3.Connection, name: str, options: TableOptions) -> Table:
    database.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, MAX_ROW_BYTES)
    database.execute("PRAGMA trusted_schema = OFF")
    # One transaction, so that the count and the rows come from the same moment.
    database.execute("BEGIN")
    table = _choose(database, name, options.table)
    identifier = '"' + table.replace('"', '""') + '"'
    where = f"{name}, table {quoted(table)}"
    (size,) = database.execute(f"SELECT count(*) FROM {identifier}").fetchone()
    if not size:
        raise no_rows(where)
    cursor = database.execute(f"SELECT * FROM {identifier}")
    columns: list[str] = [description[0] for description in cursor.description]
    check_columns(columns, where)
    key_index = find_key(columns, options.key, where)
    notes = [] if options.table else [f"read the table {quoted(table)}"]
    read = 0
    blobs = False

    def text(value: object) -> str | None:
        nonlocal blobs
        if isinstance(value, bytes):
            blobs = True
            return value.hex()
        return None if value is None else str(value)

    def rows() -> Iterator[Row]:
        nonlocal read
        try:
            for read, values in enumerate(cursor, 1):
                row = [value if type(value) is str else text(value) for value in values]
                key = row[key_index]
                if key is None or len(key) > SHORT_KEY or not key.strip():
                    if is_blank(row):
                        continue
                    check_key(key, columns[key_index], f"{where}, row {read}")
                yield row
        except sqlite3.Error as error:
            raise _unreadable(f"{where}, row {read + 1}", error) from None
        if blobs:
            notes.append("blobs are published as lower-case hexadecimal")

    findings = findings_of(where, notes, options)
    return make_table(columns, key_index, rows(), findings, size, lambda: read, options, "sqlite")
