"""Streams the cells of an OpenDocument workbook.

This reads the XML itself. The libraries for it load a whole sheet, and the fast one drops a
cell's shown text, which alone has the leading zeros of `00501`.
"""

import datetime
import re
import zipfile
from collections.abc import Iterator
from typing import BinaryIO
from xml.etree.ElementTree import Element, iterparse

from .sheetcells import duration_text, error_text, moment_text, number_text, whole_text

_OFFICE, _TABLE, _TEXT, _STYLE = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("office", "table", "text", "style")
)
_CALC = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"
_CELLS = (f"{_TABLE}table-cell", f"{_TABLE}covered-table-cell")
_MOST_COLUMNS = 1 << 14
_MOST_SPACES = 1024
# Thousands in groups, decimals or an exponent. No locale groups by an ordinary space.
_QUANTITY = re.compile(
    r"\D*(?:[1-9]\d{0,2}(?:[.,'\u2019\xa0\u202f]\d{2,3})*[.,'\u2019\xa0\u202f]\d{3}"
    r"|\d+[.,]0+|\d+(?:[.,]\d+)?E[+-]\d+)\D*"
)
_DATE = re.compile(r"\d{1,4}([./-])\d\d?\1\d{1,4}(?: \d\d?:.*)?")
_DURATION = re.compile(r"(-?)PT(\d+)H(\d+)M([\d.]+)S")
_DAY_ZERO = datetime.datetime(1899, 12, 30)


class OdsBook:
    def __init__(self, file: BinaryIO) -> None:
        self._archive = zipfile.ZipFile(file)
        if b"spreadsheet" not in self._archive.read("mimetype"):
            raise ValueError("it is no spreadsheet")

    def sheets(self) -> dict[str, bool]:
        hidden, sheets = set(), {}
        for sheet, element in self._elements():
            if sheet is not None:
                visible = sheet.get(f"{_TABLE}style-name") not in hidden
                sheets[sheet.get(f"{_TABLE}name", "")] = visible
            elif any(each.get(f"{_TABLE}display") == "false" for each in element):
                hidden.add(element.get(f"{_STYLE}name"))
        return sheets

    def rows(self, sheet: str) -> Iterator[tuple[int, list[str]]]:
        number = 1
        for table, row in self._elements():
            if table is not None and table.get(f"{_TABLE}name", "") == sheet:
                repeats = _count(row, f"{_TABLE}number-rows-repeated")
                if cells := _cells(row):
                    yield from ((each, cells) for each in range(number, number + repeats))
                number += repeats

    def close(self) -> None:
        self._archive.close()

    def _elements(self) -> Iterator[tuple[Element | None, Element]]:
        """Each style, and each row with its sheet. A row is dropped once it was seen."""
        above: list[Element] = []
        with self._archive.open("content.xml") as content:
            for event, element in iterparse(content, ("start", "end")):
                if event == "start":
                    above.append(element)
                    continue
                above.pop()
                if element.tag == f"{_STYLE}style":
                    yield None, element
                elif element.tag == f"{_TABLE}table-row":
                    tables = [each for each in above if each.tag == f"{_TABLE}table"]
                    if len(tables) == 1:
                        yield tables[0], element
                    above[-1].remove(element)


def _count(element: Element, attribute: str) -> int:
    return max(int(element.get(attribute, "1")), 1)


def _cells(row: Element) -> list[str]:
    """Without the empty cells that fill every row to the sheet's edge."""
    cells: list[str] = []
    column = 0
    for cell in row:
        if cell.tag in _CELLS:
            repeats = _count(cell, f"{_TABLE}number-columns-repeated")
            if text := _text(cell):
                if column + repeats > _MOST_COLUMNS:
                    raise ValueError(f"a row has over {_MOST_COLUMNS:,} cells")
                cells += [""] * (column - len(cells)) + [text] * repeats
            column += repeats
    return cells


def _text(cell: Element) -> str:
    shown = "\n".join(_paragraph(each) for each in cell.iterfind(f"{_TEXT}p"))
    kind = cell.get(f"{_OFFICE}value-type")
    if cell.get(f"{_CALC}value-type") == "error":
        return error_text(shown)
    if kind in ("float", "currency", "percentage"):
        written = cell.attrib[f"{_OFFICE}value"]
        value = int(written) if written.isdigit() else float(written)
        if kind != "float":
            return number_text(value)
        return _number(value, shown, computed=f"{_TABLE}formula" in cell.attrib)
    if kind == "date":
        return moment_text(datetime.datetime.fromisoformat(cell.attrib[f"{_OFFICE}date-value"]))
    if kind == "boolean":
        return cell.attrib[f"{_OFFICE}boolean-value"].upper()
    if time := _DURATION.fullmatch(cell.get(f"{_OFFICE}time-value", "")):
        hours, minutes, seconds = map(float, time.groups()[1:])
        length = datetime.timedelta(hours=hours, minutes=minutes, seconds=round(seconds, 3))
        # A date and time whose format shows only the time.
        if length.days > 365 and not time[1] and not re.search(r"\d{3}", shown):
            return moment_text(_DAY_ZERO + length)
        return duration_text(-length if time[1] else length)
    return shown or cell.get(f"{_OFFICE}string-value", "")


def _number(value: float, shown: str, computed: bool) -> str:
    text = number_text(value)
    if type(text) is not str:
        return text
    # A formula in a cell with no format is saved as a number, whatever its result is shown as.
    if computed and value in (0, 1) and shown.isalpha() and shown.isupper():
        return "TRUE" if value else "FALSE"
    if text.isdigit() and not _QUANTITY.fullmatch(shown):
        text = whole_text(text, shown)
    if computed and text != shown and _DATE.fullmatch(shown) and 0 < value < 10**6:
        return moment_text(_DAY_ZERO + datetime.timedelta(seconds=round(value * 86400)))
    return text


def _paragraph(element: Element) -> str:
    parts = [element.text or ""]
    for child in element:
        if child.tag == f"{_TEXT}s":
            if (spaces := _count(child, f"{_TEXT}c")) > _MOST_SPACES:
                raise ValueError(f"a cell has over {_MOST_SPACES:,} spaces in a row")
            part = " " * spaces
        else:
            breaks = {f"{_TEXT}tab": "\t", f"{_TEXT}line-break": "\n"}
            part = breaks.get(child.tag) or _paragraph(child)
        parts += [part, child.tail or ""]
    return "".join(parts)
