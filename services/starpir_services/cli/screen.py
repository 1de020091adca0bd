"""Fits text and tables to a terminal. For a file or a pipe, lines stay whole."""

import os
import re
import sys
import unicodedata
from collections.abc import Iterator, Sequence
from typing import TextIO

_GAP = "  "
_INDENT = "    "
# A command in backticks stays on one line where it can, to be copied.
_WORD = re.compile(r"(?:`[^`]{0,64}`|\S)+\s*")


def columns(stream: TextIO) -> int:
    if not stream.isatty():
        return sys.maxsize
    try:
        return os.get_terminal_size(stream.fileno()).columns or 80
    except OSError:
        return 80


def width(text: str) -> int:
    """East Asian characters take two columns, and combining ones none."""
    if text.isascii():
        return len(text)
    return sum(
        0 if unicodedata.combining(each) else 1 + (unicodedata.east_asian_width(each) in "WF")
        for each in text
    )


def fold(text: str, limit: int, lead: str = "") -> str:
    """Breaks lines between words. The first begins with `lead`, and the others are set under it."""
    if width(lead + text) <= limit:
        return lead + text
    indent = " " * width(lead)
    lines = [lead]
    for word in _WORD.findall(text):
        if lines[-1] != lead and width(lines[-1] + word.rstrip()) > limit:
            lines.append(indent)
        lines[-1] += word
    return "\n".join(line.rstrip() for line in lines)


def table(lines: Sequence[Sequence[str]], limit: int) -> Iterator[str]:
    """`lines` begin with the header. The widest columns that do not fit go below each row."""
    widths = [max(map(width, column)) for column in zip(*lines, strict=True)]
    kept = list(range(len(widths)))
    while len(kept) > 2 and sum(widths[at] + len(_GAP) for at in kept) - len(_GAP) > limit:
        kept.remove(max(kept[1:], key=widths.__getitem__))
    below = {at: name.lower() for at, name in enumerate(lines[0]) if at not in kept}
    for number, line in enumerate(lines):
        lead = "".join(line[at] + " " * (widths[at] - width(line[at])) + _GAP for at in kept[:-1])
        yield fold(line[kept[-1]], limit, lead).rstrip()
        for at, name in below.items():
            if number and line[at] not in ("", "-"):
                yield fold(line[at], limit, f"{_INDENT}{name}: ")
