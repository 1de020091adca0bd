"""The whole ledger as lines of JSON, which either kind of database can take.

The first line is {"format": N}. Each other is a table's name and some of its rows.
"""

import contextlib
import json
from collections.abc import Iterable, Iterator
from typing import IO

from starpir.errors import ConfigError, FormatError
from starpir_services.beacon import schema
from starpir_services.beacon.database import Execute

_ROWS_PER_LINE = 500


def write(file: IO[bytes], execute: Execute, existing: set[str]) -> None:
    if not schema.exists(execute, existing):
        raise ConfigError("The beacon's database holds no ledger. See its log.")
    file.write(json.dumps({"format": schema.FORMAT}).encode() + b"\n")
    for table in schema.TABLES:
        rows = execute(f"SELECT * FROM {table}") if table in existing else []
        for at in range(0, len(rows), _ROWS_PER_LINE):
            file.write(json.dumps([table, rows[at : at + _ROWS_PER_LINE]]).encode() + b"\n")


def is_empty(execute: Execute) -> bool:
    tables = schema.TABLES.keys() - {"counters"}
    return not any(execute(f"SELECT 1 FROM {table} LIMIT 1") for table in tables)


def changes(lines: Iterable[bytes]) -> int:
    """How many of the owner's changes to limits the dumped ledger has."""
    with _parsing():
        rows = (json.loads(line)[1] for line in lines if line.startswith(b'["counters"'))
        return sum(int(dict(each).get("changes", 0)) for each in rows)


def load(lines: Iterable[bytes], execute: Execute) -> None:
    """Into a ledger that is set up and empty."""
    execute("DELETE FROM counters")
    with _parsing():
        records = map(json.loads, lines)
        if next(records, None) != {"format": schema.FORMAT}:
            raise ValueError
        for table, rows in records:
            if table not in schema.TABLES:
                raise ValueError
            marks = ", ".join(schema.marks(len(row)) for row in rows)
            execute(f"INSERT INTO {table} VALUES {marks}", *(each for row in rows for each in row))


@contextlib.contextmanager
def _parsing() -> Iterator[None]:
    try:
        yield
    except (ValueError, IndexError, TypeError, OverflowError, RecursionError):
        raise FormatError(
            "The backup's ledger is damaged, or from a later release. Use another, or upgrade."
        ) from None
