"""What a reader has to tell about a source: facts, doubts, and the rows that it left out."""

from dataclasses import dataclass, field

from starpir.errors import InputError

_SHOWN = 5


@dataclass
class Occurrences:
    """How often something happened, where it did first, and what the first case was."""

    count: int = 0
    first: list[int] = field(default_factory=list)
    example: str = ""

    def __bool__(self) -> bool:
        return self.count > 0

    def add(self, number: int, example: str = "") -> None:
        self.count += 1
        if self.count <= _SHOWN:
            self.first.append(number)
            self.example = self.example or example

    def places(self, unit: str) -> str:
        more = ", ..." if self.count > _SHOWN else ""
        return f"{unit}{'s' * (self.count > 1)} {', '.join(map(str, self.first))}{more}"


class Findings:
    """`name` and `unit`, in which the source is counted, say in messages where a row is."""

    def __init__(self, name: str, skip_bad_rows: bool, unit: str = "line") -> None:
        self.name = name
        self.unit = unit
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.skip_bad_rows = skip_bad_rows
        self._bad = Occurrences()

    def at(self, number: int) -> str:
        return f"{self.name}, {self.unit} {number}" if self.name else f"{self.unit} {number}"

    def bad_row(self, number: int, reason: str, remedy: str = "correct it") -> None:
        """Stops at a row that cannot be published, unless such rows are to be left out."""
        if not self.skip_bad_rows:
            raise InputError(
                f"{self.at(number)}: {reason}; {remedy}, or pass --skip-bad-rows to leave out "
                "such rows"
            ) from None
        self._bad.add(number, reason)

    def warn_of_bad_rows(self) -> None:
        if bad := self._bad:
            self.warnings.append(
                f"left out {bad.count:,} bad row(s), on {bad.places(self.unit)}; the first "
                f"because {bad.example}"
            )

    def no_rows(self) -> InputError:
        cause = f" ({'; '.join(self.warnings)})" if self.warnings else ""
        return InputError(
            f"{self.name or 'the table'}: there are no rows{cause}; check that the export is "
            "complete"
        )
