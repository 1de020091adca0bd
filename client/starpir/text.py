"""Text for and from people: safe to show, and sizes as they write them."""

import math
import re
from collections.abc import Iterable
from datetime import UTC, datetime
from fractions import Fraction

from starpir.errors import InputError

# C0 and C1 controls, line separators, bidirectional overrides and lone surrogates.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_SIZE = re.compile(r"([0-9]{1,15}(?:\.[0-9]{1,9})?) ?(?:([kmgt])(i)?)?b?", re.IGNORECASE)


def printable(text: str, limit: int | None = None) -> str:
    """`text` on one line, with whatever could steer a terminal escaped, cut at `limit`."""
    if limit is not None and len(text) > limit:
        text = text[:limit] + "..."
    return _UNSAFE.sub(lambda match: ascii(match.group())[1:-1], text)


def byte_size(count: float) -> str:
    """A byte count for people, such as `1.5 MiB`."""
    for unit in ("B", "KiB", "MiB", "GiB", "TiB"):
        if count < 1024:
            return f"{count:.0f} B" if unit == "B" else f"{count:.1f} {unit}"
        count /= 1024
    return f"{count:.1f} PiB"


def parse_size(text: str) -> int:
    """The bytes in a size such as `65536`, `64KiB` or `1.5 MB`."""
    match = _SIZE.fullmatch(text.strip())
    if not match:
        raise InputError(f"'{printable(text, 40)}' is not a size. Write one like 64KiB or 1MB.")
    number, prefix, binary = match.groups()
    unit: int = (1024 if binary else 1000) ** (" kmgt".index((prefix or " ").lower()))
    return math.ceil(Fraction(number) * unit)


def moment(when: datetime | float) -> str:
    """A time in UTC; a number counts seconds since 1970."""
    if not isinstance(when, datetime):
        when = datetime.fromtimestamp(when, UTC)
    return when.astimezone(UTC).strftime("%Y-%m-%d %H:%M:%S UTC")


def nodes(numbers: Iterable[int]) -> str:
    """`node 3`, or `nodes 3, 5`."""
    ordered = sorted(numbers)
    return f"node{'s' if len(ordered) != 1 else ''} {', '.join(map(str, ordered))}"
