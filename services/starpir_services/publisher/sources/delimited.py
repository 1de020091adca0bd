"""Reads CSV, TSV and their relatives."""

import csv
from collections.abc import Iterator
from itertools import islice

from starpir.errors import InputError
from starpir.limits import MAX_COLUMNS, MAX_ROW_BYTES
from starpir.text import byte_size

from .layout import Layout
from .table import (
    SHORT_KEY,
    Row,
    Table,
    TableOptions,
    check_columns,
    check_key,
    find_key,
    findings_of,
    is_blank,
    make_table,
    no_rows,
    quoted,
)
from .text import Text

_FENCE = "```"


def read_delimited(text: Text, layout: Layout, options: TableOptions) -> Table:
    first = layout.records[0]
    where = text.at(first.first_line)
    if options.header:
        names = _header(layout, where)
    else:
        names = [str(number + 1) for number in range(min(layout.width, MAX_COLUMNS + 1))]
    check_columns(names, where)
    try:
        key_index = find_key(names, options.key, where)
    except InputError as error:
        if not options.header:
            raise
        raise InputError(
            f"{error} (for a file without a header pass --no-header, and for one key per line "
            "--format list)"
        ) from None
    columns = _distinct(names, text.notes)
    check_columns(columns, where)

    if layout.dialect.delimiter != "," and len(columns) > 1:
        text.notes.append(f"cells are separated by {quoted(layout.dialect.delimiter)}")
    if layout.dialect.spaced:
        text.notes.append("spaces after the delimiter are left out; --delimiter keeps them")
    if not layout.dialect.quotes:
        text.notes.append("quotation marks are read as part of the cells")
    for title in layout.titles:
        words = quoted(" ".join(title.cells).strip())
        text.notes.append(f"skipped line {title.first_line}, above the header: {words}")
    if options.header and options.key is None:
        text.notes.append(
            f"{quoted(columns[0])} is read as the column's name; if it is a key, pass --no-header"
        )
    rows = _rows(text, layout, options.header, columns, key_index)
    findings = findings_of(text.name, text.notes, options)
    return make_table(columns, key_index, rows, findings, text.size, text.position, options, "csv")


def _header(layout: Layout, where: str) -> list[str]:
    names = [cell.strip() for cell in layout.records[0].cells]
    # Spreadsheets save empty columns at the right edge.
    while not names[-1] and all(
        is_blank(record.cells[len(names) - 1 : len(names)]) for record in layout.records
    ):
        names.pop()
    check_columns(names, where)
    return [name or str(number + 1) for number, name in enumerate(names)]


def _distinct(names: list[str], notes: list[str]) -> list[str]:
    """`names` with repeats numbered, since a row maps each name to one cell."""
    taken = set(names)
    columns: list[str] = []
    for name in names:
        column, copy = name, 1
        while column in columns or (copy > 1 and column in taken):
            copy += 1
            column = f"{name} ({copy})"
        if copy > 1:
            notes.append(f"another column named {quoted(name)} is published as {quoted(column)}")
        columns.append(column)
    return columns


def _rows(
    text: Text, layout: Layout, header: bool, columns: list[str], key_index: int
) -> Iterator[Row]:
    above = text.done = layout.records[0].first_line - 1
    rows = layout.dialect.reader(islice(text.lines, above, None))
    width, short, first_short = len(columns), 0, 0
    fenced = any(title.cells[0].startswith(_FENCE) for title in layout.titles)
    empty = True
    try:
        if header:
            next(rows)
            text.done = above + rows.line_num
        for row in rows:
            if len(row) == width and len(key := row[key_index]) <= SHORT_KEY and key.strip():
                empty = False
                yield row
            elif fenced and row == [_FENCE]:
                text.notes.append(f"skipped line {text.done + 1}, the end of a Markdown block")
            elif not is_blank(row):
                where = text.at(text.done + 1)
                if not is_blank(row[width:]):
                    raise InputError(
                        f"{where}: the row has {len(row)} cells but the table has {width} "
                        f"column(s); put cells that hold {quoted(layout.dialect.delimiter)} in "
                        "quotation marks, or name the right --delimiter"
                    )
                key = row[key_index] if key_index < len(row) else ""
                check_key(key, columns[key_index], where)
                if len(row) < width:
                    short, first_short = short + 1, first_short or text.done + 1
                empty = False
                yield row[:width]
            text.done = above + rows.line_num
    except csv.Error as error:
        raise InputError(f"{text.at(text.done + 1)}: {_explain(error)}") from None
    if empty:
        raise no_rows(text.name)
    if short:
        text.notes.append(
            f"{short} row(s) have fewer cells than there are columns, first on line {first_short}"
        )


def _explain(error: csv.Error) -> str:
    if "field limit" in str(error):
        return f"a cell is longer than {byte_size(MAX_ROW_BYTES)}; shorten it"
    if "end of data" in str(error):
        return "a quotation mark is never closed; close it, or check that the file is complete"
    return (
        "a quoted cell goes on after its closing quotation mark; quote the whole cell and "
        'write each quotation mark inside it as ""'
    )
