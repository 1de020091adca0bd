"""Streams the cells of an Excel workbook."""

import datetime
import functools
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import repeat
from operator import eq, ge, gt, le, lt, ne
from typing import Any, BinaryIO

import openpyxl

from starpir.limits import MIB

from .sheetcells import damaged, duration_text, error_text, moment_text, number_text, whole_text

# A format that only pads a whole number or puts marks among its digits: 00000, 000\-00\-0000.
_PATTERN_PARTS = re.compile(r'\\(.)|"([^"]*)"|([0#])|([-+(): ])')
# Colours, languages and padding, none of which changes the text.
_STYLING = re.compile(r'(\\.|"[^"]*")|\[(?:[A-Za-z]+\d*|\$-[\w-]+)\]|[_*].')
_CONDITION = re.compile(r"\[(<=|>=|<>|[<>=])(\d+)\]")
_COMPARISONS = {"<=": le, ">=": ge, "<>": ne, "<": lt, ">": gt, "=": eq}
_NO_RESULT = re.compile(rb"(?:</f>|<f\b[^<>]*/>)\s*(?:</c>|<v ?/>|<v></v>)")


class XlsxBook:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._book = self._load(data_only=True)
        self._formulas = self._load(data_only=False) if _lacks_results(file) else None

    def _load(self, data_only: bool) -> Any:
        # openpyxl warns of every feature that it would lose in saving.
        with warnings.catch_warnings(action="ignore"):
            return openpyxl.load_workbook(
                self._file, read_only=True, data_only=data_only, keep_links=False
            )

    def sheets(self) -> dict[str, bool]:
        return {sheet.title: sheet.sheet_state == "visible" for sheet in self._book.worksheets}

    def rows(self, sheet: str) -> Iterator[tuple[int, list[str]]]:
        formulas = _cells(self._formulas, sheet) if self._formulas else repeat(())
        for number, (cells, written) in enumerate(
            zip(_cells(self._book, sheet), formulas, strict=False), 1
        ):
            row = list(map(_text, cells))
            for at, cell in enumerate(written):
                if cell.data_type == "f" and cells[at].value is None and cells[at].data_type == "n":
                    row[at] = damaged(
                        cell.value if isinstance(cell.value, str) else "=",
                        "is a formula without a result; save the workbook from a spreadsheet",
                    )
            yield number, row

    def close(self) -> None:
        for book in filter(None, (self._book, self._formulas)):
            book.close()


def _cells(book: Any, name: str) -> Iterator[tuple[Any, ...]]:
    sheet = book[name]
    # Some programs declare a smaller sheet than they write, and the rest would be lost.
    sheet.reset_dimensions()
    rows = sheet.iter_rows()
    while True:
        with warnings.catch_warnings(action="ignore"):
            row = next(rows, None)
        if row is None:
            return
        yield row


def _lacks_results(file: BinaryIO) -> bool:
    """Whether a formula may never have been computed, which openpyxl shows as an empty cell."""
    archive = zipfile.ZipFile(file)
    for name in archive.namelist():
        if "worksheets/" in name:
            with archive.open(name) as member:
                tail = b""
                while block := member.read(MIB):
                    if _NO_RESULT.search(tail + block):
                        return True
                    tail = block[-200:]
    return False


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, str):
        return error_text(value) if cell.data_type == "e" else _unescaped(value)
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if isinstance(value, datetime.date | datetime.time):
        return moment_text(value)
    if isinstance(value, datetime.timedelta):
        return duration_text(value)
    text = number_text(value)
    if type(text) is str and text.isdigit() and cell.number_format != "General":
        pattern = _pattern(_section(cell.number_format, int(text)))
        return whole_text(text, _filled(pattern, text))
    return text


def _unescaped(text: str) -> str:
    """Excel writes control characters, such as the CR of a line break, as `_x000D_`."""
    if "_x00" not in text:
        return text
    return re.sub("_x(00[01][0-9A-F])_", lambda match: chr(int(match[1], 16)), text)


def _section(number_format: str, value: int) -> str:
    """The part of the format that applies. That for telephone numbers has one for short ones."""
    for section in number_format.split(";"):
        condition = _CONDITION.search(section)
        if not condition or _COMPARISONS[condition[1]](value, int(condition[2])):
            return _CONDITION.sub("", section)
    return ""


@functools.lru_cache(maxsize=256)
def _pattern(section: str) -> tuple[tuple[bool, str], ...]:
    """The format's parts, each a digit's place or not; none if it groups, scales or rounds."""
    section = _STYLING.sub(lambda match: match[1] or "", section)
    if _PATTERN_PARTS.sub("", section):
        return ()
    return tuple(
        (bool(match[3]), match[match.lastindex or 0]) for match in _PATTERN_PARTS.finditer(section)
    )


def _filled(pattern: tuple[tuple[bool, str], ...], digits: str) -> str:
    left, shown = sum(place for place, _ in pattern), ""
    for place, part in reversed(pattern):
        if place:
            left -= 1
            cut = -1 if left else 0
            digits, part = digits[:cut], digits[cut:] or part.strip("#")
        shown = part + shown
    return shown
