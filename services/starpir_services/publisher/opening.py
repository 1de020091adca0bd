"""Opens whatever was given as a source: a path, a mapping of files, or rows."""

import contextlib
import functools
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from starpir.errors import InputError
from starpir_services.publisher import sources

Source = str | os.PathLike[str] | Mapping[str, bytes] | Iterable[Mapping[str, object]]


def is_folder(source: Source) -> bool:
    if isinstance(source, str | os.PathLike):
        return source != "-" and os.path.isdir(source)
    return isinstance(source, Mapping)


def open_source(
    source: Source,
    reading: sources.TableOptions,
    ignore_case: bool,
    spool: Path | None,
    stack: contextlib.ExitStack,
) -> sources.Folder | sources.Table:
    read_folder: Callable[[], sources.Folder]
    if isinstance(source, str | os.PathLike):
        if not is_folder(source):
            return stack.enter_context(sources.open_table(source, reading, spool))
        read_folder = functools.partial(sources.read_folder, source)
    elif isinstance(source, Mapping):
        read_folder = functools.partial(sources.folder_from_mapping, source)
    elif isinstance(source, bytes) or not isinstance(source, Iterable):
        raise InputError("Publish a path, a mapping of names to bytes, or an iterable of rows.")
    elif reading.key is None:
        raise InputError("Rows need a key. Pass key='COLUMN'.")
    else:
        return sources.table_from_rows(source, reading)
    if ignore_case or reading != sources.TableOptions():
        raise InputError("--key and the other table options do not apply to a folder. Drop them.")
    return read_folder()
