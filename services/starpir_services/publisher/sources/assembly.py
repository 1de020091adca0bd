"""Makes a Table of a reader's rows: what is the same for every format."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain

from starpir.errors import InputError
from starpir.formats.keys import KeyType
from starpir.text import printable

from . import shapes
from .comments import Comments
from .findings import Findings
from .table import Row, Table, TableOptions, find_key, quoted

_SAMPLED_KEYS = 50


@dataclass(frozen=True)
class Reader:
    """`current()` numbers the row last yielded. `settled` are the options with its choices."""

    columns: list[str]
    key_index: int
    rows: Iterator[Row]
    current: Callable[[], int]
    size: int
    position: Callable[[], int]
    settled: TableOptions


def check_options(options: TableOptions) -> None:
    if options.key_type not in (None, *KeyType):
        raise InputError(
            f"there is no key type {quoted(str(options.key_type))}; give --key-type one of "
            + ", ".join(KeyType)
        )
    if options.comments is not None:
        Comments.parse(options.comments)


def assemble(reader: Reader, findings: Findings) -> Table:
    options, columns = reader.settled, reader.columns
    key_type = KeyType(options.key_type or KeyType.TEXT)
    end = None
    if options.key_end is not None:
        end = find_key(columns, options.key_end, findings.name or "the table", "--key-end")
    keys: list[str] = []
    rejected = 0

    def reject(reason: str) -> None:
        nonlocal rejected
        findings.bad_row(reader.current(), printable(reason).rstrip("."))
        rejected += 1

    def first_rows() -> Iterator[Row]:
        """Watches rows only until enough were accepted, so that the rest cost nothing here."""
        for row in reader.rows:
            before = rejected
            yield row
            if rejected == before:
                keys.append(row[reader.key_index] or "")
                if len(keys) == _SAMPLED_KEYS:
                    return

    def ending() -> Iterator[Row]:
        findings.warn_of_bad_rows()
        if not keys:
            raise findings.no_rows()
        if key_type is KeyType.TEXT and (advice := shapes.advice(keys)):
            findings.notes.append(advice)
        if key_type is KeyType.TEXT and options.format == "list" and (doubt := shapes.doubt(keys)):
            findings.warnings.append(doubt)
        yield from ()

    return Table(
        columns=columns,
        key_index=reader.key_index,
        rows=chain(first_rows(), reader.rows, ending()),
        notes=findings.notes,
        size=reader.size,
        position=reader.position,
        format=options.format or "rows",
        key_type=key_type,
        end_index=end,
        reject=reject,
        warnings=findings.warnings,
        reading=replace(
            options,
            key=columns[reader.key_index] if options.key is None else options.key,
            key_type=key_type.value,
            expect=options.expect or "text",
        ),
    )
