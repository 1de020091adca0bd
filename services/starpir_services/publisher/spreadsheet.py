"""Which cells of a delimited file a spreadsheet would run or rewrite."""

import re

# Signed numbers are harmless.
_FORMULA = re.compile(r"(?![+-][0-9.]+$)\s*[=+\-@＝＋－＠]")

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_DAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}[\s.,]++)?"
_VALUE = re.compile(
    rf"""
    (?=\D*\d) (?:
        {_DAY} [\d\s.,:/()%$€£¥+-]++ (?:T[\d:.+-]++Z?)? (?:[ap]m)?  # amounts, dates, times
        | [(+-]?[\d.,]++ \s*+ e \s*+ [+-]?\d++ \)?
        | {_DAY} [\d\s./-]*+ {_MONTH} [\d\s.,:/-]*+ (?:[ap]m)?
    )
    | true | false
    """,
    re.IGNORECASE | re.VERBOSE,
)
# Shown as written: integers too short for an exponent, and addresses. But where a dot groups
# thousands, 192.168.100.200 is a number.
_UNCHANGED = re.compile(
    r"0|[1-9][0-9]{0,10}|(?!\d+(?:\.\d{3})+$)\d{1,3}(?:\.\d{1,3}){3}(?:/\d+)?|[\d:]*::[\d:/]*+"
)


def is_formula(cell: str) -> bool:
    return bool(_FORMULA.match(cell))


def as_text(cell: str) -> str:
    """`cell`, after an apostrophe if it would be run or converted, or begins with one itself."""
    converted = _VALUE.fullmatch(cell.strip()) and not _UNCHANGED.fullmatch(cell)
    return f"'{cell}" if converted or is_formula(cell) or cell.startswith(("'", "+", "-")) else cell
