"""Finds the delimiter and the header of delimited text from its first lines."""

import csv
import re
from dataclasses import dataclass, replace
from itertools import islice

from starpir.errors import InputError

from . import comments
from .banner import Banner, find_banner, without_banner
from .comments import Comments
from .dialect import Dialect
from .header import SAMPLE_ROWS, Record, find_header
from .table import TableOptions, fold, is_blank, listed, quoted
from .text import Text, split_lines

_DELIMITERS = ",;\t|"
_SPELLED = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "pipe": "|", "space": " "}


@dataclass(frozen=True)
class Layout:
    """One way to read the sample. `records` starts at the header, if there is one.

    The banner has `comment_lines`, of which `hashtags` could as well be the keys of a list.
    """

    dialect: Dialect
    titles: list[Record]
    records: list[Record]
    has_key: bool
    marks: Comments
    banner: Banner
    comment_lines: int
    hashtags: int

    @property
    def width(self) -> int:
        return len(self.records[0].cells) if self.records else 0

    @property
    def regularity(self) -> float:
        """The share of rows that are as wide as the first."""
        alike = sum(len(record.cells) == self.width for record in self.records)
        return alike / max(len(self.records), 1)

    @property
    def tabular(self) -> bool:
        """Whether this is a table even if neither its name nor an option says so."""
        outnumbered = len(self.records) <= len(self.titles) + self.hashtags
        return self.width > 1 and (self.has_key or (self.regularity > 0.9 and not outnumbered))


def layouts(text: Text, options: TableOptions, usual: str) -> list[Layout]:
    """The readings that suit the sample best: several when it is ambiguous."""
    declared = re.match(r'"?sep=([^"\r\n])"?[,;\t]*[\r\n]', text.sample, re.IGNORECASE)
    if options.delimiter is not None:
        delimiters = _named_delimiter(options.delimiter)
    elif declared:
        delimiters = declared[1]
    else:
        delimiters = usual + _DELIMITERS.replace(usual, "")
    wide, narrow = comments.chosen(options, comments.PROSE), comments.of_list(text.start, options)
    # A last line without its end may be cut, so it counts only where comments leave little else.
    lines = list(split_lines(text.start if text.sample.startswith(wide.signs) else text.sample))
    if declared:
        lines[0] = "\n"
    # A line that begins with the delimiter has an empty first cell, unless a key type tells.
    told = options.typed and not options.header
    found = [
        _layout(lines, each, wide if told else wide.without(each), narrow, options)
        for each in delimiters
    ]
    # By another delimiter the whole header is one column, which `--key id,year` seems to name.
    if usual != "\t" and (joined := [each for each in found if _is_whole_header(each, options)]):
        return joined[:1]
    best = max(map(_merit, found))
    found = [layout for layout in found if _merit(layout) == best]
    named_by_extension = usual == found[0].dialect.delimiter == "\t"
    return found[:1] if found[0].width < 2 or named_by_extension else found


def only_layout(text: Text, found: list[Layout]) -> Layout:
    layout = found[0]
    if not layout.records:
        raise text.findings.no_rows()
    if len(found) > 1:
        raise InputError(
            f"{text.at(layout.records[0].first_line)}: the delimiter could be any of "
            f"{listed([each.dialect.delimiter for each in found])}; name it with --delimiter"
        )
    return layout


def _is_whole_header(layout: Layout, options: TableOptions) -> bool:
    if not options.header or layout.width < 2 or layout.regularity < 0.9 or len(layout.records) < 2:
        return False
    return fold(layout.dialect.delimiter.join(layout.records[0].cells)) == fold(options.key or "")


def _merit(layout: Layout) -> tuple[bool, bool, float, int]:
    return (
        layout.has_key,
        layout.width > 1,
        layout.regularity,
        -len(layout.titles) - layout.comment_lines,
    )


def _named_delimiter(name: str) -> str:
    delimiter = _SPELLED.get(name.lower(), name)
    if len(delimiter) != 1 or delimiter in '"\r\n\0':
        raise InputError(
            f"{quoted(name)} cannot be a delimiter; give --delimiter one character, or tab"
        )
    return delimiter


def _layout(
    lines: list[str], delimiter: str, wide: Comments, narrow: Comments, options: TableOptions
) -> Layout:
    banner = find_banner(lines, Dialect(delimiter), wide, narrow, options)
    sample = without_banner(lines, banner)
    skipped = [line for line in lines[: banner.length] if line.strip()]
    hashtags = sum(not wide.is_comment(line) for line in skipped)

    def read(dialect: Dialect) -> Layout:
        records = _read_sample(sample, dialect)
        start, has_key = find_header(records, options)
        titles, head = records[:start], records[start : start + 1]
        width = len(head[0].cells) if head else 0
        marks = wide if width > 1 else narrow
        rows = [
            record
            for record in records[start + 1 :]
            if len(record.cells) == width > 1 or not marks.is_comment(record.cells[0])
        ]
        return Layout(dialect, titles, head + rows, has_key, marks, banner, len(skipped), hashtags)

    dialect = Dialect(delimiter, quotes=delimiter != "\t" or not _has_literal_quotes(sample))
    layout = read(dialect)
    if options.delimiter is None and _is_spaced(layout, options.header):
        return read(replace(dialect, spaced=True))
    return layout


def _is_spaced(layout: Layout, header: bool) -> bool:
    """Whether a space follows every delimiter of the header and the first of every row.

    Without a header spaces may be padding, so it takes a quoted cell after one to tell.
    """
    if layout.width < 2:
        return False
    after = layout.records[0].cells[1:]
    spaced = all(cell[:1] == " " for cell in after)
    if not (spaced if header else any(cell.startswith(' "') for cell in after)):
        return False
    return all(cell[:1] in ("", " ") for record in layout.records for cell in record.cells[1:2])


def _read_sample(sample: str, dialect: Dialect) -> list[Record]:
    rows = dialect.reader(split_lines(sample), strict=False)
    records: list[Record] = []
    line = 0
    try:
        for cells in rows:
            if not is_blank(cells):
                records.append(Record(line + 1, rows.line_num, cells))
            line = rows.line_num
            if len(records) == SAMPLE_ROWS:
                break
    except csv.Error:
        pass  # Reading in earnest meets the same error, and reports it.
    return records


def _has_literal_quotes(sample: str) -> bool:
    """Whether this is tab-separated text from a program that never quotes its cells."""
    lines = list(islice(split_lines(sample), 10 * SAMPLE_ROWS))
    tabs = {line.count("\t") for line in lines if line.strip() and not _is_footer(line)}
    if len(tabs) != 1 or tabs == {0}:
        return False
    try:
        for line in lines:
            list(Dialect("\t").reader([line]))
    except csv.Error:
        return True
    return False


def _is_footer(line: str) -> bool:
    return "\t" not in line and comments.PROSE.is_comment(line)
