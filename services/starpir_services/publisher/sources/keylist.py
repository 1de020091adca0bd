"""Reads a plain list with one key per line."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

from starpir.errors import InputError

from . import comments, shapes
from .assembly import Reader
from .comments import PROSE, Comments
from .findings import Occurrences
from .table import SHORT_KEY, Row, TableOptions, check_columns, fold, has_key, quoted
from .text import BLOCK_BYTES, Text, split_lines


def list_columns(options: TableOptions, key: str, *others: str) -> list[str]:
    """The columns of a format without a header, where --key gives the key's column its name."""
    columns = [(options.key or "").strip() or key, *others]
    check_columns(columns, "--key")
    if fold(columns[0]) in others:
        raise InputError(
            f"the key of the format {options.format} is the {key}, and {quoted(columns[0])} is "
            "another of its columns; leave out --key"
        )
    return columns


def unjoined(block: str) -> str:
    """Breaks the line where a file without a final line end was joined to a marked one."""
    return block.replace("\ufeff", "\n")


class ListLines:
    """Takes the comments out of lines that each hold one key, and counts them."""

    def __init__(self, text: Text, marks: Comments, options: TableOptions, banner: int = 0) -> None:
        self._text = text
        self._marks = marks
        self._detected = options.comments is None
        self._lines, self._remarks = banner, 0
        self._kept = Occurrences()
        self._maybe_remark = re.compile(rf"\s(?:{'|'.join(map(re.escape, marks.signs))})\s")

    def may_change(self, block: str) -> bool:
        return self._marks.may_be_in(block)

    def clean(self, line: str) -> str:
        """`line` without its remark. A comment becomes a blank line."""
        if self._marks.is_comment(line):
            self._lines += 1
            return "\n"
        if (at := self._marks.remark_at(line)) is not None:
            self._remarks += 1
            return line[:at].rstrip() + "\n"
        if self._marks.marks and self._maybe_remark.search(line):
            self._kept.add(self._text.done + 1, line.strip())
        return line

    def report(self) -> None:
        findings, kept = self._text.findings, self._kept
        comments.report(findings, self._lines, self._remarks)
        if kept and self._lines and self._detected:
            findings.warnings.append(
                f"{kept.count:,} key(s) such as {quoted(kept.example)} may end in a remark, and "
                f"are published whole ({kept.places('line')}); --comments with the mark cuts "
                "remarks off"
            )


def read_list(text: Text, options: TableOptions) -> Reader:
    (column,) = list_columns(options, "key")
    first = comments.first_lines(text.start)
    marks = comments.of_list(text.start, options)
    keys = [line for line in first if not marks.is_comment(line)]
    if text.size <= BLOCK_BYTES and all(map(marks.is_comment, filter(str.strip, text.lines()))):
        raise text.findings.no_rows()
    values = shapes.are_values(comments.entries(first))
    if keys and fold(keys[0]) == fold(column):
        text.findings.warnings.append(
            f"the first line, {quoted(column)}, is published as a key; if it is a header, "
            "pass --format csv"
        )
    if options.comments is None and (kept := next(filter(PROSE.is_comment, keys), None)):
        text.findings.notes.append(
            f"lines such as {quoted(kept)} are published as keys; --comments skips them"
        )
    rows = _rows(text, column, ListLines(text, marks, options), values)
    expect = options.expect or ("values" if values else "text")
    settled = replace(options, comments=str(marks), expect=expect)
    return Reader([column], 0, rows, lambda: text.done, text.size, text.position, settled)


def _rows(text: Text, column: str, cleaner: ListLines, values: bool) -> Iterator[Row]:
    def lines(block: str) -> Iterator[str]:
        split = split_lines(block)
        return map(cleaner.clean, split) if cleaner.may_change(block) else split

    blocks = map(unjoined, text.blocks()) if values else text.blocks()
    for number, line in enumerate(chain.from_iterable(map(lines, blocks)), 1):
        text.done = number
        if not line.isspace() and (
            len(line) <= SHORT_KEY or has_key(line, column, number, text.findings)
        ):
            yield (line.rstrip("\r\n"),)
    cleaner.report()
