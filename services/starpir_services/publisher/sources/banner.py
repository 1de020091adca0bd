"""Finds the comments above delimited text, and a header that is one of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from . import comments, shapes
from .comments import PROSE, Comments
from .dialect import Dialect
from .table import TableOptions, fold


@dataclass(frozen=True)
class Banner:
    """The first `length` lines are not part of the table. `header` stands for the next one."""

    length: int = 0
    header: str | None = None


def find_banner(
    lines: Sequence[str], dialect: Dialect, wide: Comments, narrow: Comments, options: TableOptions
) -> Banner:
    """`wide` are the marks if the table has several columns, and `narrow` if it has one."""
    end = next(
        (i for i, line in enumerate(lines) if line.strip() and not line.startswith(wide.signs)),
        len(lines),
    )
    lead = {i: line for i, line in enumerate(lines[:end]) if line.strip()}
    if not lead:
        return Banner()
    # Lone hashtags and punctuation are rows, or at most titles.
    worded = any(len(line.split()) > 1 or line.startswith(wide.firm) for line in lead.values())
    body = dialect.cells(islice(lines, end, None))
    if not body:
        widths = {len(dialect.cells([line])) for line in lead.values()}
        tabular = options.key is not None and len(widths) == 1 and widths != {1}
        return Banner(
            end if worded and not tabular and all(map(wide.is_comment, lead.values())) else 0
        )
    if not options.header:
        if len(body) == 1 or not worded:
            return Banner(_run(lines, narrow))
        return Banner(_above_rows(lead, len(body), dialect, wide))
    if (at := _header_line(lead, body, dialect, wide, options.key)) is not None:
        return Banner(at, _header(lead, at, dialect, wide, options.key))
    if len(body) > 1:
        return Banner(end if worded else 0)
    if options.key is None and len(lead) == 1 and not _heads_values("".join(lines[end:])):
        return Banner()  # The one comment is the column's name.
    return Banner(_run(lines, narrow))


def _run(lines: Sequence[str], marks: Comments) -> int:
    kept = (i for i, line in enumerate(lines) if line.strip() and not marks.is_comment(line))
    return next(kept, len(lines))


def _above_rows(lead: dict[int, str], width: int, dialect: Dialect, marks: Comments) -> int:
    """A line as wide as the rows is one, unless it is prose that follows a comment."""
    length = 0
    for at, line in lead.items():
        cells, prose = dialect.cells([line]), marks.is_comment(line)
        narrow = len(cells) < width and (len(cells) == 1 or " " in cells[0])
        if narrow or line.startswith(marks.firm) or (prose and (length or len(cells) != width)):
            length = at + 1
    return length


def _uncommented(line: str, marks: Comments) -> str:
    sign = next(sign for sign in marks.signs if line.startswith(sign))
    return line.removeprefix(sign).lstrip(sign[-1]).lstrip(" ")


def _header_line(
    lead: dict[int, str], body: list[str], dialect: Dialect, marks: Comments, key: str | None
) -> int | None:
    names = {at: dialect.cells([_uncommented(line, marks)]) for at, line in lead.items()}
    full = [at for at in lead if len(names[at]) == len(body)]
    if key is not None:
        naming = [
            at
            for at, line in lead.items()
            if fold(key) in map(fold, names[at] + dialect.cells([line]))
        ]
        ragged = [at for at in naming if len(names[at]) > 1 and len(body) > 1]
        found = [at for at in naming if at in full] or ragged
        plain = [at for at in found if not PROSE.is_comment(lead[at]) or not names[at][0]]
        # A banner may describe the header that follows it.
        if fold(key) in map(fold, body):
            return next((at for at in plain if at in full), None)
        if found:
            return plain[0] if plain else found[-1]
    # Publishing fails; this picks the names for the message.
    if len(body) > 1 and any(map(shapes.shape, body)):
        return next((at for at in reversed(full) if not any(map(shapes.shape, names[at]))), None)
    return None


def _header(
    lead: dict[int, str], at: int, dialect: Dialect, marks: Comments, key: str | None
) -> str:
    """The line, without its mark unless that may be part of a name, as in `#id` or `# of items`."""
    line, bare = lead[at], _uncommented(lead[at], marks)
    written, name = dialect.cells([line])[0], "".join(dialect.cells([bare])[:1])
    if not name.strip() or fold(written) == fold(key or ""):
        return line
    in_banner = at > min(lead) and PROSE.is_comment(line)
    meant = fold(name) == fold(key or "") or line.startswith(marks.firm) or bare.startswith('"')
    return bare if in_banner or meant else line


def _heads_values(text: str) -> bool:
    """Whether a name stands above a column of domains, hashes or the like."""
    first, *rest = comments.entries(comments.first_lines(text)) or [""]
    return shapes.shape(first) is None and shapes.common_shape(rest) is not None


def without_banner(lines: Sequence[str], banner: Banner) -> str:
    """The text with blank lines in the banner's place, so that lines keep their numbers."""
    header = [] if banner.header is None else [banner.header]
    rest = lines[banner.length + len(header) :]
    return "".join(["\n" * banner.length, *header, *rest])
