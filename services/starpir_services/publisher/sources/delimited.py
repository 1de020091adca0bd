"""Reads CSV, TSV and their relatives."""

import csv
from collections.abc import Iterator
from dataclasses import replace

from starpir.errors import InputError
from starpir.limits import MAX_ROW_BYTES
from starpir.text import byte_size

from . import shapes
from .assembly import Reader
from .csvrecords import Records
from .findings import Occurrences
from .header import name_columns
from .layout import Layout
from .table import SHORT_KEY, Row, TableOptions, doubt_last_key, has_key, is_blank, quoted
from .text import Text

_FENCE = "```"


def read_delimited(text: Text, layout: Layout, options: TableOptions) -> Reader:
    notes, dialect = text.findings.notes, layout.dialect
    hint = ", and for one key per line --format list"
    columns, key_index = name_columns(layout.titles, layout.records, options, text.findings, hint)
    if dialect.delimiter != "," and len(columns) > 1:
        notes.append(f"cells are separated by {quoted(dialect.delimiter)}")
    if dialect.spaced:
        notes.append("spaces after the delimiter are left out; --delimiter keeps them")
    if not dialect.quotes:
        notes.append("quotation marks are read as part of the cells")
    keys = [cell for record in layout.records for cell in record.cells[key_index : key_index + 1]]
    settled = replace(
        options,
        # Naming the delimiter would keep the spaces after it.
        delimiter=None if dialect.spaced else dialect.delimiter,
        comments=options.comments or str(layout.marks),
        expect=options.expect or ("values" if shapes.are_values(keys) else "text"),
    )
    rows = _rows(Records(text, layout, key_index, options), columns, key_index, options.typed)
    return Reader(
        columns, key_index, rows, lambda: text.done + 1, text.size, text.position, settled
    )


def _rows(records: Records, columns: list[str], key_index: int, typed: bool) -> Iterator[Row]:
    text, layout, findings = records.text, records.layout, records.text.findings
    width, short, repeats, kept = len(columns), Occurrences(), Occurrences(), Occurrences()
    fenced = any(title.cells[0].startswith(_FENCE) for title in layout.titles)
    header: list[str] = []
    if records.header:
        try:
            header = next(records.reader)
        except csv.Error as error:
            raise InputError(f"{text.at(text.done + 1)}: {'; '.join(_explain(error))}") from None
        text.done = records.base + records.reader.line_num
    # Joined files repeat their header. In a single column it could be a key.
    name = header[key_index] if header and width > 1 else None
    last = ""
    while True:
        rows, base = records.reader, records.base
        try:
            for row in rows:
                whole = len(row) == width
                if (
                    whole
                    and len(key := row[key_index]) <= SHORT_KEY
                    and key.strip()
                    and key != name
                ):
                    last = key
                    yield row
                elif name is not None and row == header:
                    if typed or text.joined:
                        repeats.add(text.done + 1)
                    else:
                        kept.add(text.done + 1)
                        yield row[:width]
                elif fenced and row == [_FENCE]:
                    findings.notes.append(
                        f"skipped line {text.done + 1}, the end of a Markdown block"
                    )
                elif not is_blank(row) and _is_row(row, records, columns, key_index):
                    if len(row) < width:
                        short.add(text.done + 1)
                    yield row[:width]
                text.done = base + rows.line_num
            break
        except csv.Error as error:
            findings.bad_row(text.done + 1, *_explain(error))
            records.resume()
    records.cleaner.report()
    if width > 1:
        doubt_last_key(last, findings)
    if repeats:
        findings.notes.append(f"skipped the header's repeats, on {repeats.places('line')}")
    if kept:
        findings.warnings.append(
            f"the header is repeated, and published as a row, on {kept.places('line')}"
        )
    if short.first == [text.done]:
        findings.warnings.append(
            f"the last row, on line {text.done}, alone has fewer cells than there are columns; "
            "check that it is no footer, and that the file is complete"
        )
    elif short:
        findings.notes.append(
            f"{short.count} row(s) have fewer cells than there are columns, first on line "
            f"{short.first[0]}"
        )


def _is_row(row: list[str], records: Records, columns: list[str], key_index: int) -> bool:
    findings, number = records.text.findings, records.text.done + 1
    if is_blank(row[len(columns) :]):
        key = "".join(row[key_index : key_index + 1])
        return has_key(key, columns[key_index], number, findings)
    findings.bad_row(
        number,
        f"the row has {len(row)} cells but the table has {len(columns)} column(s)",
        f"put cells that hold {quoted(records.layout.dialect.delimiter)} in quotation marks, name "
        "the right --delimiter",
    )
    return False


def _explain(error: csv.Error) -> tuple[str, str]:
    if "field limit" in str(error):
        return f"a cell is longer than {byte_size(MAX_ROW_BYTES)}", "shorten it"
    if "end of data" in str(error):
        return "a quotation mark is never closed", "close it, check that the file is complete"
    return (
        "a quoted cell goes on after its closing quotation mark",
        'quote the whole cell and write each quotation mark inside it as ""',
    )
