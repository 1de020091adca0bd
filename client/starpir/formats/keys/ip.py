"""IPv4 and IPv6 addresses, networks and ranges."""

import ipaddress
import re
from collections.abc import Sequence
from typing import NamedTuple

from starpir.errors import InvalidKeyError
from starpir.formats.keys.grammar import Grammar

V4, V6 = 0, 1
_BITS = (32, 128)
_MAPPED = 0xFFFF
_MAX_WRITTEN = 200

# Lists pad with zeros so as to sort, and mean decimal.
_V4 = re.compile(r"([0-9]{1,3})\.([0-9]{1,3})\.([0-9]{1,3})\.([0-9]{1,3})")
_V6 = re.compile(r"([0-9A-Fa-f:.]+)(?:%[A-Za-z0-9_.]+)?")
_DECIMAL = re.compile("[0-9]{1,39}")


class Range(NamedTuple):
    family: int
    first: int
    last: int

    @property
    def level(self) -> int:
        """The longest prefix whose cells are at least this large, so that it touches two."""
        return _BITS[self.family] - (self.last - self.first).bit_length()

    def labels(self, level: int) -> tuple[str, ...]:
        version, shift = "46"[self.family], _BITS[self.family] - level
        cells = range(self.first >> shift, (self.last >> shift) + 1)
        return tuple(f"{version}/{level}/{cell:x}" for cell in cells[:2])


def address(text: str) -> tuple[int, int]:
    """The family and the number, as written: a mapped address is still IPv6."""
    if match := _V4.fullmatch(text):
        a, b, c, d = map(int, match.groups())
        if a | b | c | d < 256:
            return V4, a << 24 | b << 16 | c << 8 | d
    elif match := _V6.fullmatch(text[1:-1] if text[:1] + text[-1:] == "[]" else text):
        head, _, tail = match[1].rpartition(":")
        if "." in tail:
            low = address(tail)[1] if _V4.fullmatch(tail) else -1
            tail = f"{low >> 16:x}:{low & 0xFFFF:x}"
        try:
            return V6, int(ipaddress.IPv6Address(f"{head}:{tail}"))
        except ValueError:
            pass
    raise _invalid()


def _network(text: str) -> Range:
    """Bits beyond the prefix are dropped, as firewalls drop them."""
    start, slash, length = text.partition("/")
    family, first = address(start)
    hosts = 0
    if slash and _DECIMAL.fullmatch(length) and int(length) <= _BITS[family]:
        hosts = (1 << _BITS[family] - int(length)) - 1
    elif slash:
        mask_family, mask = address(length)
        hosts = mask ^ 0xFFFFFFFF
        if (family, mask_family) != (V4, V4) or hosts & hosts + 1:
            raise _invalid()
    return _range(family, first & ~hosts, first | hosts)


def _between(start: str, end: str, decimal: bool) -> Range:
    if decimal and _DECIMAL.fullmatch(start) and _DECIMAL.fullmatch(end):
        first, last = int(start), int(end)
        if last >> _BITS[V6]:
            raise _invalid()
        return _range(V6 if last >> _BITS[V4] else V4, first, last)
    low, high = _network(start), _network(end)
    if low.family != high.family:
        raise _mixed()
    return _range(low.family, low.first, high.last)


def _range(family: int, first: int, last: int) -> Range:
    """IPv4-mapped addresses are IPv4. A wider IPv6 range around them, such as ::/8, is not."""
    if first > last:
        raise InvalidKeyError("its range ends before it begins: swap the two addresses")
    mapped = first >> 32 == _MAPPED, last >> 32 == _MAPPED
    if all(mapped):
        return Range(V4, first & 0xFFFFFFFF, last & 0xFFFFFFFF)
    # ::/80 and the networks within it end where the mapped addresses do.
    if any(mapped) and last != (1 << 48) - 1:
        raise _mixed()
    return Range(family, first, last)


def _parse(text: str, end: str | None, decimal: bool) -> Range:
    if len(text) + len(end or "") > _MAX_WRITTEN:
        raise _invalid()
    if end:
        return _between(text, end, decimal)
    start, dash, end = text.partition("-")
    if dash or (decimal and _DECIMAL.fullmatch(text)):
        return _between(start.strip(" "), end.strip(" ") if dash else start, decimal)
    return _network(text)


def _select(key: Range, rows: Sequence[Range]) -> list[int]:
    containing = [
        at
        for at, row in enumerate(rows)
        if row.family == key.family and row.first <= key.first and key.last <= row.last
    ]
    return sorted(containing, key=lambda at: rows[at].last - rows[at].first)


def _invalid() -> InvalidKeyError:
    return InvalidKeyError(
        "it is not an IP address or network: write one such as 192.0.2.7 or 2001:db8::/32, with "
        "no port"
    )


def _mixed() -> InvalidKeyError:
    return InvalidKeyError("its range mixes IPv4 and IPv6: split it in two")


GRAMMAR = Grammar(
    lambda cell, end, _: _parse(cell, end, decimal=True),
    lambda text: _parse(text, None, decimal=False),
    _select,
    finest_levels=_BITS,
)
