"""Reads one table or view of a SQLite database, without ever writing to it."""

import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path

from starpir.errors import InputError
from starpir.limits import MAX_ROW_BYTES
from starpir.text import printable

from .assembly import Reader
from .findings import Findings
from .table import (
    SHORT_KEY,
    Row,
    TableOptions,
    check_columns,
    find_key,
    fold,
    has_key,
    is_blank,
    listed,
    quoted,
)
from .unpacking import Source, writing_copy

_TABLES = r"""
    SELECT name, type FROM sqlite_master
    WHERE type IN ('table', 'view') AND name NOT LIKE 'sqlite\_%' ESCAPE '\' ORDER BY name
"""


@contextmanager
def open_sqlite(source: Source, options: TableOptions, findings: Findings) -> Iterator[Reader]:
    with ExitStack() as stack:
        uri = (source.path or _named_copy(source, stack)).resolve().as_uri() + "?mode=ro"
        try:
            # The publisher may read the rows on another thread than the one that opened them.
            database = sqlite3.connect(uri, uri=True, check_same_thread=False)
            reader = _read(stack.enter_context(closing(database)), options, findings)
        except (sqlite3.Error, UnicodeError) as error:
            raise _unreadable(source.name, error) from None
        yield reader


def _named_copy(source: Source, stack: ExitStack) -> Path:
    """SQLite opens a database only by its name."""
    with writing_copy(source.name):
        path = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=source.spool)), "copy.db")
        with path.open("wb") as copy:
            source.file.seek(0)
            shutil.copyfileobj(source.file, copy)
    return path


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


def _read(database: sqlite3.Connection, options: TableOptions, findings: Findings) -> Reader:
    database.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, MAX_ROW_BYTES)
    database.execute("PRAGMA trusted_schema = OFF")
    # One transaction, so that the count and the rows come from the same moment.
    database.execute("BEGIN")
    table = _choose(database, findings.name, options.table)
    identifier = '"' + table.replace('"', '""') + '"'
    where = findings.name = f"{findings.name}, table {quoted(table)}"
    (size,) = database.execute(f"SELECT count(*) FROM {identifier}").fetchone()
    if not size:
        raise findings.no_rows()
    cursor = database.execute(f"SELECT * FROM {identifier}")
    columns: list[str] = [description[0] for description in cursor.description]
    check_columns(columns, where)
    key_index = find_key(columns, options.key, where)
    if not options.table:
        findings.notes.append(f"read the table {quoted(table)}")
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
                if (key is None or len(key) > SHORT_KEY or not key.strip()) and (
                    is_blank(row) or not has_key(key, columns[key_index], read, findings)
                ):
                    continue
                yield row
        except sqlite3.Error as error:
            raise _unreadable(findings.at(read + 1), error) from None
        if blobs:
            findings.notes.append("blobs are published as lower-case hexadecimal")

    settled = replace(options, table=table)
    return Reader(columns, key_index, rows(), lambda: read, size, lambda: read, settled)
