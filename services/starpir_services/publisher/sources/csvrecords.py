"""Splits delimited text into records, leaving out the comments between them."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from starpir.formats.keys import KeyType, fits

from . import comments
from .findings import Occurrences
from .keylist import ListLines
from .layout import Layout
from .table import TableOptions, is_blank
from .text import Text, split_lines


class _TableLines:
    """Takes the comments out of a table. A line that makes a whole row stays: `#ff0000,red`."""

    def __init__(self, text: Text, layout: Layout, key_index: int, options: TableOptions) -> None:
        self._text = text
        self._layout = layout
        self._key_index = key_index
        self._options = options
        self._lines = layout.comment_lines
        self._kept = Occurrences()

    def may_change(self, block: str) -> bool:
        return self._layout.marks.may_be_in(block, before="\r\n")

    def clean(self, line: str) -> str:
        if not line.startswith(self._layout.marks.signs):
            return line
        if self._is_comment(line):
            self._lines += 1
            return "\n"
        self._kept.add(self._text.done + 1)
        return line

    def _is_comment(self, line: str) -> bool:
        marks, dialect, width = self._layout.marks, self._layout.dialect, self._layout.width
        if line.startswith(marks.firm):
            return True
        if line.count('"') % 2 and f'{dialect.delimiter}"' in line:
            return False  # A cell goes on in the next line.
        cells, prose = dialect.cells([line]), marks.is_comment(line)
        key = "".join(cells[self._key_index : self._key_index + 1])
        key_type = self._options.key_type or KeyType.TEXT
        keyless = not key.strip() or (key_type != KeyType.TEXT and not fits(key_type, key))
        if len(cells) < width:
            worded = self._lines > 0 or len(line.split()) > 1
            return (prose and worded) or (keyless and (len(cells) == 1 or self._key_index == 0))
        if not is_blank(cells[width:]):
            return prose or " " in cells[0]
        return keyless and (prose or self._key_index == 0)

    def report(self) -> None:
        findings, kept = self._text.findings, self._kept
        comments.report(findings, self._lines)
        rare = 2 * kept.count < self._text.done - self._lines
        if kept and rare and self._lines and self._options.comments is None:
            findings.warnings.append(
                f"{kept.count:,} row(s) begin like the file's comments, on {kept.places('line')}; "
                "if they are commented out, name the mark with --comments"
            )


class Records:
    """A csv reader of the lines below the banner. `base + reader.line_num` is its last line."""

    def __init__(self, text: Text, layout: Layout, key_index: int, options: TableOptions) -> None:
        self.text, self.layout, self.header = text, layout, options.header
        self.cleaner = (
            ListLines(text, layout.marks, options, layout.comment_lines)
            if layout.width == 1
            else _TableLines(text, layout, key_index, options)
        )
        self.base = text.done = layout.records[0].first_line - 1
        self._taken: list[str] = []
        self._again: deque[str] = deque()
        self._rest = chain.from_iterable(self._blocks())
        skipping = text.findings.skip_bad_rows
        self.reader = layout.dialect.reader(self._watched(self._rest) if skipping else self._rest)

    def _blocks(self) -> Iterator[Iterable[str]]:
        text, heading = self.text, self.layout.banner.header
        blocks = text.blocks()
        # The second block too, since the first row may be a last line without an end.
        lines = islice(split_lines("".join(islice(blocks, 2))), self.base, None)
        if self.header:
            first = next(lines, "")
            yield [heading or first]
        for block in chain(["".join(lines)], blocks):
            split = split_lines(block)
            plain = text.findings.skip_bad_rows or not (
                "\x1a" in block or self.cleaner.may_change(block)
            )
            yield split if plain else self._watched(split)

    def _watched(self, lines: Iterable[str]) -> Iterator[str]:
        """Cleans the lines that begin a record, and remembers those of the latest record."""
        for line in lines:
            if self.base + self.reader.line_num == self.text.done:
                self._taken.clear()
                is_header = self.header and self.text.done < self.layout.records[0].first_line
                if not is_header and not line.startswith('"'):
                    line = self.cleaner.clean(line.lstrip("\x1a"))
            self._taken.append(line)
            yield line

    def resume(self) -> None:
        """Goes on at a broken record's second line, or an open quote would swallow good rows."""
        self._again.extendleft(reversed(self._taken[1:]))
        self.base = self.text.done = self.text.done + 1
        self.reader = self.layout.dialect.reader(self._watched(chain(self._repeated(), self._rest)))

    def _repeated(self) -> Iterator[str]:
        while self._again:
            yield self._again.popleft()
