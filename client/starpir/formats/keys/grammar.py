"""What each key type provides."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol


class Scope(Protocol):
    """What a row lists or a key asks about: one value, a name and those below it, or a range."""

    @property
    def family(self) -> int:
        """Scopes of different families, such as IPv4 and IPv6, never match."""

    @property
    def level(self) -> int:
        """The finest level at which it can be filed: a depth, or a prefix length."""

    def labels(self, level: int) -> tuple[str, ...]:
        """The cells of that level which it touches."""


@dataclass(frozen=True)
class Grammar:
    """`row` and `key` take trimmed text, and raise InvalidKeyError without quoting it.

    `row` also takes the end of a range, and whether the table covers subdomains. `select` gives
    the positions of the rows that match a key. `finest_levels` has one entry for each family, and
    none if a key finds only its equal. Levels below `coarsest_shared` take no finer rows.
    """

    row: Callable[[str, str | None, bool], Scope]
    key: Callable[[str], Scope]
    select: Callable[[Any, Sequence[Any]], list[int]]
    finest_levels: tuple[int, ...] = ()
    coarsest_shared: int = 0


class Value(NamedTuple):
    """A key that matches only its equal. The empty one is in no table."""

    label: str
    family: int = 0
    level: int = 0

    def labels(self, level: int) -> tuple[str, ...]:
        return (self.label,)


def by_equality(canonical: Callable[[str], str]) -> Grammar:
    """The grammar of a type whose keys match when they have one canonical spelling."""
    return Grammar(
        row=lambda cell, *_: Value(canonical(cell)),
        key=lambda text: Value(canonical(text)),
        select=lambda key, rows: [at for at, row in enumerate(rows) if row == key],
    )
