"""Domain names, which a row may list together with the names below them."""

import encodings.punycode  # noqa: F401  Now, like the table below.
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import idna
import idna.uts46data  # Now, or a node could time the first name that is not ASCII.

from starpir.errors import InvalidKeyError
from starpir.formats.keys.grammar import Grammar

_NAME = re.compile(r"[a-z0-9_-]{1,63}(?:\.[a-z0-9_-]{1,63})*")
_RULE = re.compile(r"(@@)?\|\|(.*)\^(\$important)?")
_MAX_LENGTH = 253
_MAX_WRITTEN = 1000
# The level of a row that lists one name and nothing below it.
_ITSELF = 0


class Name(NamedTuple):
    """An exception lifts the rows at its name or above it; only an important one lifts those too
    that are important."""

    name: str
    itself: bool = True
    below: bool = False
    exception: bool = False
    important: bool = False
    family: int = 0

    @property
    def level(self) -> int:
        return self.name.count(".") + 1 if self.below else _ITSELF

    def labels(self, level: int) -> tuple[str, ...]:
        parts = self.name.split(".")
        return (".".join(parts[-level:]),) if level <= len(parts) else ()

    def covers(self, name: str) -> bool:
        return self.itself if name == self.name else self.below and name.endswith(f".{self.name}")


def canonical(text: str) -> str:
    """Lower-case ASCII with no final dot."""
    name = (text.lower() if text.isascii() else _to_ascii(text)).removesuffix(".")
    if len(name) > _MAX_LENGTH or not _NAME.fullmatch(name):
        raise _invalid()
    return name


def _to_ascii(text: str) -> str:
    """UTS 46 without the stricter rules of registries, which listed names often break."""
    if len(text) > _MAX_WRITTEN:
        raise _invalid()
    try:
        mapped = idna.uts46_remap(text, std3_rules=False)
    except idna.IDNAError:
        raise _invalid() from None
    return ".".join(part if part.isascii() else _punycode(part) for part in mapped.split("."))


def _punycode(part: str) -> str:
    if unicodedata.category(part[0]).startswith("M") or part.startswith("xn--"):
        raise _invalid()
    return "xn--" + part.encode("punycode").decode()


def _invalid() -> InvalidKeyError:
    return InvalidKeyError(
        "it is not a domain name: write one such as ads.example, with no scheme, port or path"
    )


def _row(cell: str, _: str | None, subdomains: bool) -> Name:
    if cell.startswith("*."):
        return Name(canonical(cell[2:]), itself=False, below=True)
    if cell.startswith("."):
        return Name(canonical(cell[1:]), below=True)
    if rule := _RULE.fullmatch(cell):
        return Name(canonical(rule[2]), True, True, bool(rule[1]), bool(rule[3]))
    return Name(canonical(cell), below=subdomains)


def _select(key: Name, rows: Sequence[Name]) -> list[int]:
    covering = [at for at, row in enumerate(rows) if row.covers(key.name)]
    covering.sort(key=lambda at: (-len(rows[at].name), not rows[at].exception, rows[at].below))
    standing, lifted = [], -1
    for at in covering:
        if rows[at].exception:
            lifted = max(lifted, rows[at].important)
        elif rows[at].important > lifted:
            standing.append(at)
    return standing


# Filed under its last two parts, every name of one hosting domain would share a bucket.
GRAMMAR = Grammar(
    _row, lambda text: Name(canonical(text)), _select, finest_levels=(127,), coarsest_shared=3
)
