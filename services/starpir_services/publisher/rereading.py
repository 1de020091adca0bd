"""Opens an update's source as that of the publish was opened."""

import contextlib
import itertools
import os
from collections.abc import Iterable
from dataclasses import asdict, replace
from pathlib import Path

from starpir.errors import InputError
from starpir.formats.table import TableInfo
from starpir.text import printable
from starpir_services.publisher.opening import Source, is_folder, open_source
from starpir_services.publisher.parent import Parent
from starpir_services.publisher.sources import Folder, Item, Table, TableOptions
from starpir_services.publisher.sources.table import check_unicode

# The options that describe one kind of file, and not the rows in it.
_OF_THE_FILE = ("format", "encoding", "delimiter", "header", "table", "comments", "expect")
_OF_THE_KEY = ("key", "key_type", "key_end", "subdomains")
_SUFFIXES = {".csv": "csv", ".tsv": "tsv", ".json": "json", ".jsonl": "jsonl", ".ndjson": "jsonl"}
_SUFFIXES |= {".xlsx": "xlsx", ".ods": "ods", ".parquet": "parquet", ".sqlite": "sqlite"}
_BINARY = ("xlsx", "ods", "parquet", "sqlite")


def overridden(stored: TableOptions, given: TableOptions) -> TableOptions:
    usual = asdict(TableOptions())
    changes = {name: value for name, value in asdict(given).items() if value != usual[name]}
    if any(
        changes.get(name, getattr(stored, name)) != getattr(stored, name) for name in _OF_THE_KEY
    ):
        raise InputError("An update keeps the key and its type. To change them, publish anew.")
    if given.format not in (None, stored.format) and stored.format:
        stored = replace(stored, **{name: usual[name] for name in _OF_THE_FILE})
    return replace(stored, **changes)


def open_rows(
    parent: Parent,
    info: TableInfo,
    source: Source,
    given: TableOptions,
    whole: bool,
    stack: contextlib.ExitStack,
) -> Table | None:
    """None for no rows to put. A file to put is read like the source, unless of another kind."""
    if is_folder(source):
        raise InputError(
            f"'{parent.value.name}' is a table. Give a table's file or a list of rows, or publish "
            "the folder anew."
        )
    stored, is_file = parent.settings.reading, isinstance(source, str | os.PathLike)
    if not is_file or (not whole and _is_another_kind(source, stored)):
        end = None if info.end_column is None else info.columns[info.end_column]
        key, skip = info.columns[info.key_column], stored.skip_bad_rows
        stored = TableOptions(key=key, key_end=end, skip_bad_rows=skip)
    if (
        not (whole or is_file)
        and isinstance(source, Iterable)
        and not isinstance(source, bytes | str)
    ):
        rest = iter(source)
        if not (first := list(itertools.islice(rest, 1))):
            return None
        source = itertools.chain(first, rest)  # type: ignore[arg-type]
    stored = replace(stored, key_type=info.keys.type.value, subdomains=info.keys.subdomains)
    opened = open_source(source, overridden(stored, given), False, parent.spool, stack)
    return opened if isinstance(opened, Table) else None


def open_files(
    parent: Parent, source: Source, given: TableOptions, whole: bool, stack: contextlib.ExitStack
) -> Folder:
    """One file can be put too, under its own name."""
    if not whole and isinstance(source, str | os.PathLike) and os.path.isfile(source):
        path = Path(source)
        check_unicode(path.name, printable(path.name))
        return Folder([Item(path.name, path.stat().st_size, lambda: path.open("rb"))], [])
    opened = open_source(source, given, False, None, stack) if is_folder(source) else None
    if not isinstance(opened, Folder):
        shown = os.fspath(source) if isinstance(source, str | os.PathLike) else "the source"
        raise InputError(
            f"'{parent.value.name}' is a folder, and {printable(shown)} is none. Check the path, "
            "or publish a table anew."
        )
    return opened


def _is_another_kind(path: object, stored: TableOptions) -> bool:
    named = _SUFFIXES.get(Path(str(path)).suffix.lower())
    return stored.format in _BINARY or named not in (None, stored.format)
