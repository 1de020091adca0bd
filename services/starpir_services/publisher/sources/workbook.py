"""Reads one sheet of a workbook, as the spreadsheet's user sees it."""

import zipfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import chain, islice
from typing import Protocol

from starpir.errors import InputError
from starpir.limits import GIB
from starpir.text import printable

from .assembly import Reader
from .findings import Findings, Occurrences
from .header import SAMPLE_ROWS, Record, find_header, name_columns
from .sheetcells import Damaged
from .table import (
    SHORT_KEY,
    Row,
    TableOptions,
    doubt_last_key,
    fold,
    has_key,
    is_blank,
    listed,
    quoted,
)
from .unpacking import Source, too_large

# A workbook's shared strings are held in memory.
MAX_WORKBOOK_BYTES = GIB
MAX_SHEET_ROWS = 1 << 24


class Book(Protocol):
    def sheets(self) -> dict[str, bool]:
        """Each sheet's name, and whether it is visible."""

    def rows(self, sheet: str) -> Iterator[tuple[int, list[str]]]:
        """Rows with their numbers. Empty ones may be left out."""

    def close(self) -> None: ...


@contextmanager
def _explained(name: str) -> Iterator[None]:
    """Parsers of workbooks raise whatever they meet in a damaged one."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{name}: the workbook is damaged, or is another kind of document "
            f"({printable(str(error), 120)}); save it again as .xlsx, .ods or CSV UTF-8"
        ) from None


@contextmanager
def open_workbook(source: Source, options: TableOptions, findings: Findings) -> Iterator[Reader]:
    limit = min(source.allowance, MAX_WORKBOOK_BYTES)
    with _explained(source.name):
        if sum(member.file_size for member in zipfile.ZipFile(source.file).infolist()) > limit:
            raise too_large(source.name, limit)
        book = _open(source)
    with closing(book):
        with _explained(source.name):
            sheet, alone = _choose(book, source, options, findings)
        findings.name = f"{source.name}, sheet {quoted(sheet)}"
        settled = options if alone else replace(options, table=sheet)
        yield _read(_records(book, sheet, source), settled, findings)


def _open(source: Source) -> Book:
    if source.workbook == "ods":
        from .ods import OdsBook

        return OdsBook(source.file)
    from .xlsx import XlsxBook

    return XlsxBook(source.file)


def _records(book: Book, sheet: str, source: Source) -> Iterator[Record]:
    """The rows that are not blank. Shared strings and repeated cells count each time."""
    size = 0
    with _explained(source.name):
        for number, cells in book.rows(sheet):
            size += sum(map(len, cells)) + len(cells)
            if size > source.allowance:
                raise too_large(source.name, source.allowance)
            if number > MAX_SHEET_ROWS:
                raise InputError(
                    f"{source.name}: a sheet has over {MAX_SHEET_ROWS:,} rows; save it as CSV"
                )
            if not is_blank(cells):
                yield Record(number, number, cells)


def _choose(
    book: Book, source: Source, options: TableOptions, findings: Findings
) -> tuple[str, bool]:
    """The sheet, and whether it is the only one with cells, so that its name may change."""
    sheets, wanted = book.sheets(), options.table
    if wanted is not None:
        found = [wanted] if wanted in sheets else [s for s in sheets if fold(s) == fold(wanted)]
        if len(found) == 1:
            return found[0], False
        raise InputError(
            f"{source.name}: there is no sheet {quoted(wanted)}; give --table one of "
            + listed(list(sheets))
        )
    tops = {s: list(islice(_records(book, s, source), 25)) for s in sheets}
    filled = [sheet for sheet in sheets if tops[sheet]]
    if not filled:
        raise findings.no_rows()
    found = [sheet for sheet in filled if find_header(tops[sheet], options)[1]] or filled
    found = [sheet for sheet in found if sheets[sheet]] or found
    if len(found) > 1:
        raise InputError(
            f"{source.name}: there are several sheets; give --table one of {listed(found)}"
        )
    others = [sheet for sheet in filled if sheet != found[0]]
    rest = f", and not {listed(others)}; --table chooses" if others else ""
    findings.notes.append(f"read the sheet {quoted(found[0])}{rest}")
    return found[0], not others


def _read(records: Iterator[Record], options: TableOptions, findings: Findings) -> Reader:
    sample = list(islice(records, SAMPLE_ROWS))
    if not sample:
        raise findings.no_rows()
    start = find_header(sample, options)[0]
    titles, sample = sample[:start], sample[start:]
    # A table need not start in column A. Without a header, numbers count from there anyway.
    left = min(map(_indent, sample)) if options.header else 0
    right = max(len(record.cells) for record in sample)
    grid = [replace(r, cells=_padded(r.cells[left:], right - left)) for r in sample]
    columns, key_index = name_columns(titles, grid, options, findings)
    number = 0

    def rows() -> Iterator[Row]:
        nonlocal number
        harmed, key = Occurrences(), ""
        for record in chain(sample[options.header :], records):
            number, cells = record.first_line, record.cells
            row = _padded(cells[left : left + len(columns)], len(columns))
            key = row[key_index]
            if not is_blank(cells[:left] + cells[left + len(columns) :]):
                findings.bad_row(number, "a cell lies outside the table's columns", "clear it")
            elif isinstance(key, Damaged):
                findings.bad_row(number, f"the key {quoted(key)} {key.harm}")
            elif (len(key) <= SHORT_KEY and key.strip()) or has_key(
                key, columns[key_index], number, findings
            ):
                if cell := next((c for c in row if isinstance(c, Damaged) and c), None):
                    harmed.add(number, f"{quoted(cell)} {cell.harm}")
                yield list(map(str, row))
        doubt_last_key(key, findings)
        if harmed:
            findings.warnings.append(
                f"{harmed.count:,} row(s) have a doubtful cell, on {harmed.places('row')}: "
                + harmed.example
            )

    return Reader(columns, key_index, rows(), lambda: number, 0, lambda: 0, options)


def _indent(record: Record) -> int:
    return next(at for at, cell in enumerate(record.cells) if cell.strip())


def _padded(cells: Sequence[str], width: int) -> list[str]:
    return [*cells, *[""] * (width - len(cells))]
