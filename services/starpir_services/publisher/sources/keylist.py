"""Reads a plain list with one key per line."""

from collections.abc import Iterator

from .table import (
    SHORT_KEY,
    Row,
    Table,
    TableOptions,
    check_columns,
    check_key,
    findings_of,
    fold,
    make_table,
    no_rows,
    quoted,
)
from .text import Text


def read_list(text: Text, options: TableOptions) -> Table:
    column = (options.key or "").strip() or "key"
    check_columns([column], "--key")
    if fold(next(iter(text.sample.lstrip().splitlines()), "")) == fold(column):
        text.notes.append(
            f"the first line, {quoted(column)}, is published as a key; if it is a header, "
            "pass --format csv"
        )
    findings = findings_of(text.name, text.notes, options)
    return make_table(
        [column], 0, _rows(text, column), findings, text.size, text.position, options, "list"
    )


def _rows(text: Text, column: str) -> Iterator[Row]:
    empty = True
    for number, line in enumerate(text.lines, 1):
        text.done = number
        if not line.isspace():
            if len(line) > SHORT_KEY:
                check_key(line, column, text.at(number))
            empty = False
            yield (line.rstrip("\r\n"),)
    if empty:
        raise no_rows(text.name)
