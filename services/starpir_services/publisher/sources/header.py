"""Finds and names the columns of a grid of cells, be it delimited text or a sheet."""

from collections.abc import Sequence
from dataclasses import dataclass

from starpir.errors import InputError
from starpir.limits import MAX_COLUMNS

from . import shapes
from .findings import Findings
from .table import TableOptions, check_columns, find_key, fold, is_blank, quoted

SAMPLE_ROWS = 200
_MOST_TITLES = 20
_USUAL_NAMES = frozenset(
    "key id name word password username user login tag hashtag code value term title item entry "  # noqa: SIM905
    "keyword company entity".split()
)


@dataclass(frozen=True)
class Record:
    first_line: int
    last_line: int
    cells: list[str]

    @property
    def filled(self) -> int:
        return sum(bool(cell.strip()) for cell in self.cells)


def find_header(records: Sequence[Record], options: TableOptions) -> tuple[int, bool]:
    """The index of the first record below any titles, and whether it names the key."""
    if not options.header:
        return 0, False
    if options.key is not None and (start := _header_with(options.key, records)) is not None:
        return start, True
    # Publishing fails unless there is one column; this picks the names for the message.
    heads = records[:_MOST_TITLES]
    start = next((i for i, record in enumerate(heads) if record.filled > 1), 0)
    return (0 if any(r.filled < 2 for r in heads[start + 1 : start + 2]) else start), False


def _header_with(key: str, records: Sequence[Record]) -> int | None:
    """The first record that names `key` and has only titles above it."""
    key, lone = fold(key), None
    for i, record in enumerate(records[: _MOST_TITLES + 1]):
        if key not in map(fold, record.cells):
            continue
        narrower = all(above.filled < max(record.filled, 2) for above in records[:i])
        set_apart = i > 0 and records[i - 1].last_line + 1 < record.first_line
        if record.filled > 1 and (narrower or set_apart):
            return i
        # A line with the key's name alone may itself be the title.
        if lone is None and narrower:
            lone = i
    return lone


def name_columns(
    titles: Sequence[Record],
    records: Sequence[Record],
    options: TableOptions,
    findings: Findings,
    hint: str = "",
) -> tuple[list[str], int]:
    """The columns and the key's index. `records` starts at the header, if there is one."""
    where = findings.at(records[0].first_line)
    if options.header:
        names = _names(records, where)
    else:
        names = [str(number + 1) for number in range(min(len(records[0].cells), MAX_COLUMNS + 1))]
    check_columns(names, where)
    try:
        key_index = find_key(names, options.key, where)
    except InputError as error:
        if not options.header or "one key column" in str(error):
            raise
        raise InputError(f"{error} (for a file without a header pass --no-header{hint})") from None
    columns = _distinct(names, findings.notes)
    check_columns(columns, where)
    for title in titles:
        words = quoted(" ".join(title.cells).strip())
        findings.notes.append(
            f"skipped {findings.unit} {title.first_line}, above the header: {words}"
        )
    if options.header and _looks_like_data(records, key_index, named=options.key is not None):
        findings.warnings.append(
            f"the header looks like data: {quoted(columns[key_index])} is read as a column's "
            "name and will not be found; if it is a key, pass --no-header"
        )
    return columns, key_index


def _names(records: Sequence[Record], where: str) -> list[str]:
    names = [cell.strip() for cell in records[0].cells]
    # Spreadsheets save empty columns at the right edge.
    while not names[-1] and all(
        is_blank(record.cells[len(names) - 1 : len(names)]) for record in records
    ):
        names.pop()
    check_columns(names, where)
    return [name or str(number + 1) for number, name in enumerate(names)]


def _distinct(names: list[str], notes: list[str]) -> list[str]:
    """`names` with repeats numbered, since a row maps each name to one cell."""
    taken = set(names)
    columns: list[str] = []
    for name in names:
        column, copy = name, 1
        while column in columns or (copy > 1 and column in taken):
            copy += 1
            column = f"{name} ({copy})"
        if copy > 1:
            notes.append(f"another column named {quoted(name)} is published as {quoted(column)}")
        columns.append(column)
    return columns


def _looks_like_data(records: Sequence[Record], key_index: int, named: bool) -> bool:
    """Judges by the key's column and the first, as others may well be named by years."""
    for index in (key_index, 0):
        name = records[0].cells[index]
        below = [cell for record in records[1:] for cell in record.cells[index : index + 1]]
        own, usual = shapes.shape(name), shapes.common_shape(below)
        # MD5 and SHA256 have the shape of identifiers.
        if own and (own == usual or not below) and (own != "number" or name.strip()[0].isdigit()):
            return True
    # Words under a word could be either, unless the user named the column.
    words = fold(name).replace("_", " ").split()
    return not named and (not usual or own == usual) and not _is_usual(words)


def _is_usual(words: Sequence[str]) -> bool:
    return any(word.removesuffix("s") in _USUAL_NAMES for word in words)
