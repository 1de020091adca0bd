"""Finds the delimiter and the header of delimited text from its first lines."""

import csv
import io
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import islice
from typing import TYPE_CHECKING

from starpir.errors import InputError
from starpir.limits import MAX_ROW_BYTES

from .table import TableOptions, fold, is_blank, listed, no_rows, quoted
from .text import Text

if TYPE_CHECKING:
    from _csv import Reader

_DELIMITERS = ",;\t|"
_SPELLED = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "pipe": "|", "space": " "}
_SAMPLE_ROWS = 200
_MOST_TITLES = 20


@dataclass(frozen=True)
class Record:
    first_line: int
    last_line: int
    cells: list[str]

    @property
    def filled(self) -> int:
        return sum(bool(cell.strip()) for cell in self.cells)


@dataclass(frozen=True)
class Dialect:
    """`spaced` means that spaces after the delimiter belong to it."""

    delimiter: str
    quotes: bool = True
    spaced: bool = False

    def reader(self, lines: Iterable[str], strict: bool = True) -> "Reader":
        # The csv module has one limit for the whole process, so only ever raise it.
        csv.field_size_limit(max(csv.field_size_limit(), MAX_ROW_BYTES))
        return csv.reader(
            lines,
            delimiter=self.delimiter,
            quoting=csv.QUOTE_MINIMAL if self.quotes else csv.QUOTE_NONE,
            skipinitialspace=self.spaced,
            strict=strict,
        )


@dataclass(frozen=True)
class Layout:
    """One way to read the sample. `records` starts at the header, if there is one."""

    dialect: Dialect
    titles: list[Record]
    records: list[Record]
    has_key: bool

    @property
    def width(self) -> int:
        return len(self.records[0].cells) if self.records else 0

    @property
    def regularity(self) -> float:
        """The share of rows that are as wide as the first."""
        alike = sum(len(record.cells) == self.width for record in self.records)
        return alike / max(len(self.records), 1)


def layouts(text: Text, options: TableOptions, usual: str) -> list[Layout]:
    """The readings that suit the sample best: several when it is ambiguous."""
    declared = re.match(r'"?sep=([^"\r\n])"?[,;\t]*[\r\n]', text.sample, re.IGNORECASE)
    if options.delimiter is not None:
        delimiters = _named_delimiter(options.delimiter)
    elif declared:
        delimiters = declared[1]
    else:
        delimiters = usual + _DELIMITERS.replace(usual, "")
    found = [_layout(text.sample, each, bool(declared), options) for each in delimiters]
    best = max(map(_merit, found))
    found = [layout for layout in found if _merit(layout) == best]
    named_by_extension = usual == found[0].dialect.delimiter == "\t"
    return found[:1] if found[0].width < 2 or named_by_extension else found


def only_layout(text: Text, found: list[Layout]) -> Layout:
    layout = found[0]
    if not layout.records:
        raise no_rows(text.name)
    if len(found) > 1:
        raise InputError(
            f"{text.at(layout.records[0].first_line)}: the delimiter could be any of "
            f"{listed([each.dialect.delimiter for each in found])}; name it with --delimiter"
        )
    return layout


def _merit(layout: Layout) -> tuple[bool, bool, float, int]:
    return layout.has_key, layout.width > 1, layout.regularity, -len(layout.titles)


def _named_delimiter(name: str) -> str:
    delimiter = _SPELLED.get(name.lower(), name)
    if len(delimiter) != 1 or delimiter in '"\r\n\0':
        raise InputError(
            f"{quoted(name)} cannot be a delimiter; give --delimiter one character, or tab"
        )
    return delimiter


def _layout(sample: str, delimiter: str, declared: bool, options: TableOptions) -> Layout:
    dialect = Dialect(delimiter, quotes=delimiter != "\t" or not _has_literal_quotes(sample))
    layout = _read_sample(sample, dialect, declared, options)
    if options.delimiter is None and options.header and _is_spaced(layout):
        return _read_sample(sample, replace(dialect, spaced=True), declared, options)
    return layout


def _is_spaced(layout: Layout) -> bool:
    """Whether a space follows every delimiter of the header and the first of every row."""
    if layout.width < 2 or not all(cell[:1] == " " for cell in layout.records[0].cells[1:]):
        return False
    return all(cell[:1] in ("", " ") for record in layout.records for cell in record.cells[1:2])


def _read_sample(sample: str, dialect: Dialect, declared: bool, options: TableOptions) -> Layout:
    rows = dialect.reader(io.StringIO(sample, newline=""), strict=False)
    records: list[Record] = []
    line = 0
    try:
        for cells in rows:
            if not is_blank(cells) and not (declared and line == 0):
                records.append(Record(line + 1, rows.line_num, cells))
            line = rows.line_num
            if len(records) == _SAMPLE_ROWS:
                break
    except csv.Error:
        pass  # Reading in earnest meets the same error, and reports it.
    if not options.header:
        return Layout(dialect, [], records, has_key=False)
    start = None if options.key is None else _header_with(options.key, records)
    has_key = start is not None
    if start is None:
        # Publishing fails unless there is one column; this picks the names for the message.
        heads = records[:_MOST_TITLES]
        start = next((i for i, record in enumerate(heads) if record.filled > 1), 0)
        if records and any(r.filled < 2 for r in heads[start + 1 : start + 2]):
            start = 0
    return Layout(dialect, records[:start], records[start:], has_key)


def _header_with(key: str, records: list[Record]) -> int | None:
    """The first record that names `key` and has only titles above it."""
    key, lone = fold(key), None
    for i, record in enumerate(records[: _MOST_TITLES + 1]):
        if key not in map(fold, record.cells):
            continue
        narrower = all(above.filled < max(record.filled, 2) for above in records[:i])
        set_apart = i > 0 and records[i - 1].last_line + 1 < record.first_line
        if record.filled > 1 and (narrower or set_apart):
            return i
        # A line with the key's name alone may itself be the title.
        if lone is None and narrower:
            lone = i
    return lone


def _has_literal_quotes(sample: str) -> bool:
    """Whether this is tab-separated text from a program that never quotes its cells."""
    lines = list(islice(io.StringIO(sample, newline=""), 10 * _SAMPLE_ROWS))
    tabs = {line.count("\t") for line in lines if line.strip()}
    if len(tabs) != 1 or tabs == {0}:
        return False
    try:
        for line in lines:
            list(Dialect("\t").reader([line]))
    except csv.Error:
        return True
    return False
