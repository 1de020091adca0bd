"""A table's rows, compared by key and laid out in a published table's columns."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace
from typing import TypeVar

from starpir.formats import bucket
from starpir.formats.keys.grammar import Scope
from starpir.formats.table import TableInfo
from starpir_services.publisher.parent import Changes
from starpir_services.publisher.sources import Table, TableOptions
from starpir_services.publisher.sources.table import Row, check_columns

Group = TypeVar("Group")

_ABSENT_CELL = bucket.pack_row(["", None])


def aligned(table: Table, info: TableInfo) -> tuple[Table, list[int]]:
    """The table in the published columns, followed by any new ones.

    Also gives the place of each of its own columns. Both grow until its rows are exhausted.
    """
    columns, places = list(info.columns), list[int]()
    fixed = {table.end_index: info.end_column, table.key_index: info.key_column}

    def in_place() -> bool:
        for at in range(len(places), len(table.columns)):
            if (name := table.columns[at]) not in columns and at not in fixed:
                columns.append(name)
            place = fixed.get(at)
            places.append(columns.index(name) if place is None else place)
        check_columns(columns, "the updated table")
        return places == list(range(len(places)))

    def rows() -> Iterator[Row]:
        same = in_place()
        for cells in table.rows:
            if len(places) < len(table.columns):
                same = in_place()
            if same:
                yield cells
                continue
            moved: list[str | None] = [None] * len(columns)
            for place, cell in zip(places, cells, strict=False):
                moved[place] = cell
            yield moved
        in_place()

    key, end = info.key_column, info.end_column
    return replace(table, columns=columns, key_index=key, end_index=end, rows=rows()), places


def replayed(info: TableInfo, entries: Iterable[bytes], lost: Collection[str]) -> Table:
    """A table of the rows in these entries, less the columns that are `lost`."""
    columns = [name for name in info.columns if name not in lost]
    rows = (row for copy, row in map(bucket.split_copy, entries) if not copy)
    end = None if info.end_column is None else columns.index(info.columns[info.end_column])

    def reject(reason: str) -> None:
        raise ValueError("a row that was filed before has no valid key")

    return Table(
        columns=columns,
        key_index=columns.index(info.columns[info.key_column]),
        rows=(list(map(bucket.unpack_row(row, info.columns).get, columns)) for row in rows),
        notes=[],
        size=0,
        position=lambda: 0,
        format="rows",
        key_type=info.keys.type,
        end_index=end,
        reject=reject,
        warnings=[],
        reading=TableOptions(subdomains=info.keys.subdomains),
    )


def scope_of(info: TableInfo, entry: bytes) -> Scope:
    """The canonical form of the entry's key."""
    row = bucket.split_copy(entry)[1]
    end = None if info.end_column is None else bucket.cell(row, info.end_column)
    return info.keys.scope(bucket.cell(row, info.key_column) or "", end)


def grouped(entries: Iterable[bytes], group: Callable[[bytes], Group]) -> dict[Group, list[bytes]]:
    groups: dict[Group, list[bytes]] = defaultdict(list)
    for entry in entries:
        groups[group(entry)].append(entry)
    return dict(groups)


def edited(
    info: TableInfo, old: list[bytes], put: list[bytes], removed: Collection[Scope]
) -> list[bytes]:
    """A bucket's entries with those of some keys replaced, where they stood, or removed."""
    waiting = grouped(put, lambda entry: scope_of(info, entry))
    touched, new = {*waiting, *removed}, []
    for entry in old:
        scope = scope_of(info, entry)
        new += waiting.pop(scope, []) if scope in touched else [entry]
    return new + [entry for entries in waiting.values() for entry in entries]


def compare(info: TableInfo, old: list[bytes], new: list[bytes], changes: Changes) -> bool:
    """Whether any key of a bucket has other rows. Counts the rows whose first copy is in it."""
    if old == new:
        return False

    def by_key(entries: list[bytes]) -> dict[tuple[int, Scope], list[bytes]]:
        return grouped(
            map(_trimmed, entries), lambda e: (bucket.split_copy(e)[0], scope_of(info, e))
        )

    before, after = by_key(old), by_key(new)
    for key in before.keys() | after.keys():
        was, now = before.get(key, []), after.get(key, [])
        if was != now and not key[0]:
            gone, come = (
                (Counter(was) - Counter(now)).total(),
                (Counter(now) - Counter(was)).total(),
            )
            changed = min(gone, come)
            changes.added += come - changed
            changes.removed += gone - changed
            # If none came or went, they have changed places.
            changes.changed += changed if gone or come else sum(map(bytes.__ne__, was, now))
    return before != after


def _trimmed(entry: bytes) -> bytes:
    while entry.endswith(_ABSENT_CELL):
        entry = entry.removesuffix(_ABSENT_CELL)
    return entry
