"""Tells comments from keys that only look like them, such as hashtags and passwords."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, takewhile

from starpir.errors import InputError

from . import shapes
from .findings import Findings
from .table import TableOptions, quoted
from .text import split_lines

_USUAL_MARKS = ("#", ";", "!", "//")
# How John the Ripper's word lists tell their banner from passwords.
_WORDLIST_MARK = "#!comment"
_SAMPLE_LINES = 2000


@dataclass(frozen=True)
class Comments:
    """A mark that ends in a space counts only before a space, as in `# note` but not `#tea`."""

    marks: tuple[str, ...]

    @classmethod
    def parse(cls, option: str) -> "Comments":
        if option.strip().lower() == "none":
            return cls(())
        marks = tuple(mark.lstrip() for mark in option.split(","))
        for mark in marks:
            run_together = len(set(mark.strip())) > 1 and set(mark.strip()) <= set("#;!/")
            if not mark or mark[0].isalnum() or not mark.isprintable() or run_together:
                raise InputError(
                    f"{quoted(option)} does not name comment marks; give --comments marks with "
                    "commas between them, such as '#' or '#,;', or none"
                )
        return cls(marks)

    def __str__(self) -> str:
        return ",".join(self.marks) or "none"

    @cached_property
    def signs(self) -> tuple[str, ...]:
        """The marks without their spaces."""
        return tuple(mark.strip() for mark in self.marks)

    @cached_property
    def firm(self) -> tuple[str, ...]:
        """The marks that count whatever follows them."""
        return tuple(mark for mark in self.marks if not mark.endswith(" "))

    @cached_property
    def _line(self) -> re.Pattern[str]:
        patterns = [
            re.escape(mark) if mark in self.firm else _prose(mark.strip()) for mark in self.marks
        ]
        return re.compile(rf"\s*(?:{'|'.join(patterns) or '(?!)'})")

    @cached_property
    def _remark(self) -> re.Pattern[str]:
        return re.compile(rf"\s(?:{'|'.join(map(re.escape, self.signs)) or '(?!)'})")

    def may_be_in(self, block: str, before: str = "\n\r \t\xa0") -> bool:
        """A quick test that spares most blocks a look at each line."""
        spaces = [space for space in before if space in block]
        return any(
            block.startswith(sign) or any(space + sign in block for space in spaces)
            for sign in self.signs
            if sign[0] in block
        )

    def is_comment(self, line: str) -> bool:
        return self._line.match(line) is not None

    def remark_at(self, line: str) -> int | None:
        """Where a remark begins. Unless its mark is firm, only a value can come before one."""
        for match in self._remark.finditer(line):
            at = match.start()
            if line.startswith(self.firm, at + 1):
                return at
            before = shapes.shape(line[:at]) if at <= shapes.LONGEST else None
            if before in shapes.VALUES or (before == "phone" and self._line.match(line, at)):
                return at
        return None

    def without(self, sign: str) -> "Comments":
        return Comments(tuple(mark for mark in self.marks if mark.strip() != sign))


def _prose(sign: str) -> str:
    return rf"{re.escape(sign)}{re.escape(sign[-1])}*(?:\s|$|[-=*_~]{{3}})"


PROSE = Comments(tuple(f"{mark} " for mark in _USUAL_MARKS))
ANY = Comments(_USUAL_MARKS)


def chosen(options: TableOptions, otherwise: Comments) -> Comments:
    return otherwise if options.comments is None else Comments.parse(options.comments)


def first_lines(sample: str) -> list[str]:
    return list(islice(filter(None, map(str.strip, split_lines(sample))), _SAMPLE_LINES))


def entries(lines: Sequence[str]) -> list[str]:
    """What is left of `lines` if whatever could be a comment is one."""
    return [line[: ANY.remark_at(line)] for line in lines if not ANY.is_comment(line)]


def of_list(sample: str, options: TableOptions) -> Comments:
    """The comments of a file with one key on each line."""
    if options.comments is not None:
        return Comments.parse(options.comments)
    lines = first_lines(sample)
    if lines and lines[0].startswith(_WORDLIST_MARK):
        return Comments((_WORDLIST_MARK,))
    keys, banner = entries(lines), _banner_marks(lines)
    typed = options.typed
    found = shapes.common_shape(keys)
    if not (typed or shapes.are_values(keys) or found == "phone" or (banner and found == "number")):
        return Comments(tuple(f"{mark} " for mark in banner))
    # Not every `!` and `//` is a comment: the public suffix list has keys such as `!www.ck`.
    used = {"#", ";"} if typed else set()
    if found != "phone":
        worded = [line for line in lines if len(line.split()) > 1]
        used |= {mark for mark in _USUAL_MARKS if any(line.startswith(mark) for line in worded)}
    return Comments(tuple(mark if mark in used else f"{mark} " for mark in _USUAL_MARKS))


def _banner_marks(lines: Sequence[str]) -> list[str]:
    """The marks of the prose with which a list of free text begins."""
    banner = list(takewhile(PROSE.is_comment, lines))
    others = [line for line in lines if not PROSE.is_comment(line)]
    return [
        mark
        for mark in _USUAL_MARKS
        if any(line.startswith(mark) and any(map(str.isalpha, line)) for line in banner)
        # Sorted passwords begin with `!`, and hashtags may have a banner.
        and (mark == "#" or not any(line.startswith(mark) for line in others))
    ]


def report(findings: Findings, lines: int, remarks: int = 0) -> None:
    parts = [f"{lines:,} comment line(s)"] * (lines > 0)
    parts += [f"the remarks at the end of {remarks:,} line(s)"] * (remarks > 0)
    if parts:
        findings.notes.append(f"skipped {' and '.join(parts)}; --comments none keeps them")
