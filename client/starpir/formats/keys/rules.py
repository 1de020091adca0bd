"""What a manifest records of a table's keys, and the labels and matches that follow from it."""

import bisect
import functools
import importlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import StrEnum

from starpir.errors import InvalidKeyError
from starpir.formats.keys.grammar import Grammar, Scope
from starpir.formats.keys.text import normalise, trim

# No row is filed under it, so it fills up a lookup's probes.
NO_LABEL = ""


class KeyType(StrEnum):
    TEXT = "text"
    HEX = "hex"
    PHONE = "phone"
    URL = "url"
    DOMAIN = "domain"
    IP = "ip"


@functools.cache
def _grammar(key_type: KeyType) -> Grammar:
    """Loaded by the table's type alone: a module that only some keys loaded could be timed."""
    grammar: Grammar = importlib.import_module(f"{__package__}.{key_type}").GRAMMAR
    return grammar


@dataclass(frozen=True)
class KeyRules:
    """`levels` lists, for each family of keys, the rising levels at which rows are filed."""

    type: KeyType = KeyType.TEXT
    ignore_case: bool = False
    subdomains: bool = False
    levels: tuple[tuple[int, ...], ...] = ()

    @property
    def grammar(self) -> Grammar:
        return _grammar(self.type)

    @functools.cached_property
    def probes(self) -> int:
        """How many buckets every lookup fetches."""
        return max([1, *map(len, self.levels)])

    @property
    def consistent(self) -> bool:
        finest = self.grammar.finest_levels
        return (
            (self.type is KeyType.TEXT or not self.ignore_case)
            and (self.type is KeyType.DOMAIN or not self.subdomains)
            and len(self.levels) == len(finest)
            and (not finest or any(self.levels))
            and all(
                list(levels) == sorted(set(levels)) and max(levels, default=0) <= most
                for levels, most in zip(self.levels, finest, strict=True)
            )
        )

    def scope(self, cell: str, end: str | None = None) -> Scope:
        """What a row lists, given its key cell and the end of its range."""
        return self.grammar.row(self._prepared(cell), end and trim(end), self.subdomains)

    def level_for(self, scope: Scope) -> int | None:
        """The level that a row is filed at, or None if the table has none that could hold it."""
        if not self.levels:
            return 0
        levels = self.levels[scope.family]
        if not (above := bisect.bisect_right(levels, scope.level)):
            return None
        level = levels[above - 1]
        return level if level == scope.level or level >= self.grammar.coarsest_shared else None

    def filed(self, cell: str, end: str | None = None) -> tuple[str, ...]:
        """The labels that a row is filed under: one, or two for a range that straddles cells."""
        if self.type is KeyType.TEXT:
            return (normalise(cell, self.ignore_case),)
        return self.labels(self.scope(cell, end))

    def labels(self, scope: Scope) -> tuple[str, ...]:
        level = self.level_for(scope)
        return () if level is None else scope.labels(level)

    def parse(self, key: str) -> Scope:
        """What a caller asks about."""
        return self.grammar.key(self._prepared(key))

    def sought(self, key: Scope | None) -> list[str]:
        """Exactly `probes` labels, also for an invalid key, which is None."""
        labels = []
        if key is not None:
            levels = self.levels[key.family] if self.levels else (0,)
            found = (label for level in levels for label in key.labels(level)[:1])
            labels = list(dict.fromkeys(found))
        return labels + [NO_LABEL] * (self.probes - len(labels))

    def select(self, key: Scope, rows: Sequence[Scope]) -> list[int]:
        """The positions of the rows that match the key, the most specific first."""
        return self.grammar.select(key, rows)

    @functools.cached_property
    def _prepared(self) -> Callable[[str], str]:
        if self.type is KeyType.TEXT:
            return functools.partial(normalise, ignore_case=self.ignore_case)
        return trim


def fits(key_type: KeyType | str, cell: str, end: str | None = None) -> bool:
    """Whether a source's key cell is valid for the type."""
    try:
        _grammar(KeyType(key_type)).row(trim(cell), end and trim(end), False)
    except InvalidKeyError:
        return False
    return True
