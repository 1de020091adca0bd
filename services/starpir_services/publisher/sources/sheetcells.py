"""Writes a spreadsheet's typed cells as text that does not depend on its locale."""

import datetime
import re
import unicodedata
from decimal import Decimal

# A spreadsheet keeps this many digits of a number, and zeros in place of the rest.
_DIGITS = 15
_WITH_UNIT = re.compile(r"(?:0|[1-9]\d*)\s\D+")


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


def whole_text(digits: str, shown: str) -> str:
    """A whole number as it is `shown`, if that spells an identifier such as 00501 or ID-0042."""
    shown = shown.strip()
    same = re.sub(r"\D", "", shown).endswith(digits)
    amount = _WITH_UNIT.fullmatch(shown) or any(unicodedata.category(c) == "Sc" for c in shown)
    return shown if same and not amount else digits


def duration_text(value: datetime.timedelta) -> str:
    seconds, fraction = divmod(round(abs(value.total_seconds()) * 1000), 1000)
    minutes, seconds = divmod(seconds, 60)
    text = f"{'-' * (value.days < 0)}{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return f"{text}.{fraction:03}000" if fraction else text


def moment_text(value: datetime.date | datetime.time) -> str:
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    return value.isoformat()
