"""What a reader has to tell about a source: facts, doubts, and the rows that it left out."""

from dataclasses import dataclass, field

from starpir.errors import InputError
from starpir.text import printable

_SHOWN = 5


@dataclass
class Occurrences:
    """How often something happened, where it did first, and what the first case was."""

    count: int = 0
    first: list[int] = field(default_factory=list)
    example: str = ""

    def add(self, number: int, example: str) -> None:
        self.count += 1
        if self.count <= _SHOWN:
            self.first.append(number)
            self.example = self.example or example

    def places(self, unit: str) -> str:
        more = ", ..." if self.count > _SHOWN else ""
        return f"{unit}{'s' * (self.count > 1)} {', '.join(map(str, self.first))}{more}"


class Findings:
    """`unit` is what the source is counted in. A reader keeps `current` at its latest row."""

    def __init__(self, name: str, skip_bad_rows: bool, unit: str = "line") -> None:
        self.name = name
        self.unit = unit
        self.current = 0
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._skip_bad_rows = skip_bad_rows
        self._bad = Occurrences()
        self._rejected = 0

    def at(self, number: int) -> str:
        return f"{self.name}, {self.unit} {number}" if self.name else f"{self.unit} {number}"

    def bad_row(self, number: int, reason: str, remedy: str = "correct it") -> None:
        """Stops at a row that cannot be published, unless such rows are to be left out."""
        reason = printable(reason)
        if not self._skip_bad_rows:
            raise InputError(
                f"{self.at(number)}: {reason}; {remedy}, or pass --skip-bad-rows to leave out "
                "such rows"
            ) from None
        self._bad.add(number, reason)

    def reject(self, reason: str) -> None:
        self.bad_row(self.current, reason.rstrip("."))
        self._rejected += 1

    def finish(self, yielded: int) -> None:
        bad = self._bad
        summary = f"left out {bad.count:,} bad row(s), on {bad.places(self.unit)}: {bad.example}"
        if yielded <= self._rejected:
            raise no_rows(self.name or "the table", summary if bad.count else "")
        if bad.count:
            self.warnings.append(summary)


def no_rows(where: str, cause: str = "") -> InputError:
    cause = f" ({cause})" if cause else ""
    return InputError(f"{where}: there are no rows{cause}; check that the export is complete")
