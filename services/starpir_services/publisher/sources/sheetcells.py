"""Writes a spreadsheet's typed cells as text that does not depend on its locale."""

import datetime
from decimal import Decimal

# A spreadsheet keeps this many digits of a number, and zeros in place of the rest.
_DIGITS = 15


class Damaged(str):
    """A cell that the spreadsheet did not keep as it was meant. `harm` says how."""

    harm: str


def damaged(text: str, harm: str) -> Damaged:
    cell = Damaged(text)
    cell.harm = harm
    return cell


def error_text(shown: str) -> str:
    return damaged(shown, "is a formula's error")


def number_text(value: float) -> str:
    text = format(Decimal(f"{value:.{_DIGITS}g}"), "f")
    if abs(value) < 10**_DIGITS:
        return text
    # Other programs than spreadsheets write whole numbers with all their digits.
    if isinstance(value, int) and str(value) != text:
        return str(value)
    return damaged(
        text, f"is stored as a number, which keeps {_DIGITS} digits; enter it again as text"
    )


def moment_text(value: datetime.date | datetime.time) -> str:
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    return value.isoformat()
