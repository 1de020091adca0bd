"""How one file separates and quotes its cells."""

import csv
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from starpir.limits import MAX_ROW_BYTES

if TYPE_CHECKING:
    from _csv import Reader


@dataclass(frozen=True)
class Dialect:
    """`spaced` means that spaces after the delimiter belong to it."""

    delimiter: str
    quotes: bool = True
    spaced: bool = False

    def reader(self, lines: Iterable[str], strict: bool = True) -> "Reader":
        # The csv module has one limit for the whole process, so only ever raise it.
        csv.field_size_limit(max(csv.field_size_limit(), MAX_ROW_BYTES))
        return csv.reader(
            lines,
            delimiter=self.delimiter,
            quoting=csv.QUOTE_MINIMAL if self.quotes else csv.QUOTE_NONE,
            skipinitialspace=self.spaced,
            strict=strict,
        )

    def cells(self, lines: Iterable[str]) -> list[str]:
        """The first record, as far as it can be made out."""
        try:
            return next(self.reader(lines, strict=False), [])
        except csv.Error:
            return []
