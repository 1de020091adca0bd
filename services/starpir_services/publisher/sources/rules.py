"""Reads lists of rules about domains, whichever program they were written for."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

from starpir.errors import InputError
from starpir.formats.keys import KeyType

from . import comments
from .assembly import Reader
from .blocklists import fixed_reader, numbered_lines
from .findings import Occurrences
from .keylist import list_columns
from .table import Row, TableOptions, quoted
from .text import Text


class RuleReader(ABC):
    """Reads one file in one program's syntax, into rows of a key cell and its rule."""

    usual_marks = comments.ANY

    def __init__(self, text: Text, options: TableOptions) -> None:
        self.text = text
        self.marks = comments.chosen(options, self.usual_marks)
        self.left_out = Occurrences()

    @classmethod
    def read(cls, text: Text, options: TableOptions) -> Reader:
        if options.key_type not in (None, KeyType.DOMAIN):
            raise InputError(
                f"{text.findings.name}: the keys of the format {options.format} are domains; "
                "leave out --key-type, or pass --format list to publish its lines as they are"
            )
        columns, reader = list_columns(options, "domain", "rule"), cls(text, options)
        return fixed_reader(text, options, columns, reader.rows(), KeyType.DOMAIN, reader.marks)

    def is_comment(self, line: str) -> bool:
        return self.marks.is_comment(line)

    @abstractmethod
    def rules(self, entry: str, line: str) -> Iterator[tuple[str | None, str]]:
        """Each rule in `line`, after its key cell, or after None if a lookup cannot express it.

        `entry` is the line without its remark.
        """

    def rows(self) -> Iterator[Row]:
        skipped = 0
        for line in numbered_lines(self.text):
            if self.is_comment(line):
                skipped += 1
                continue
            entry = line[: self.marks.remark_at(line)].rstrip()
            for cell, rule in self.rules(entry, line):
                if cell is None:
                    self.left_out.add(self.text.done, rule)
                else:
                    yield cell, rule
        comments.report(self.text.findings, skipped)
        self.finish()

    def finish(self) -> None:
        if left_out := self.left_out:
            self.text.findings.warnings.append(
                f"left out {left_out.count:,} rule(s) that a lookup of a domain cannot express, "
                f"such as {quoted(left_out.example)}, on {left_out.places('line')}"
            )
