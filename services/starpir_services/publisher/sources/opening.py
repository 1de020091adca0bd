"""Tells a table's format from its content and its name, and starts the right reader."""

import os
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from starpir.errors import InputError
from starpir.text import printable

from .delimited import read_delimited
from .jsonl import read_jsonl
from .keylist import read_list
from .layout import layouts, only_layout
from .sqlite import open_sqlite
from .table import Table, TableOptions, quoted
from .text import Text, read_blocks

FORMATS = ("csv", "tsv", "jsonl", "sqlite", "list")

_EXTENSIONS = {
    ".csv": "csv",
    ".tsv": "tsv",
    ".tab": "tsv",
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
    ".json": "jsonl",
}
_SQLITE = b"SQLite format 3\0"
_SAVE = "save the sheet as CSV UTF-8"
_UNPACK = "unpack it, or compress it with gzip"
_UNSUPPORTED = (
    (rb"PK\x03\x04", "a spreadsheet (.xlsx, .ods) or a zip archive", f"{_SAVE}, or unpack it"),
    (rb"\xd0\xcf\x11\xe0", "an Office file (.xls)", _SAVE),
    (rb"PAR1[\x00-\x1f]|ARROW1\0", "a Parquet or Arrow file", "export it as CSV"),
    (rb"%PDF-", "a PDF", "export the data as CSV"),
    (rb"BZh[1-9]1AY&SY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf", "compressed", _UNPACK),
    (rb"(?s).{257}ustar(\0|  \0)", "a tar archive", "unpack it"),
    (rb"\x1f\x8b", "gzipped twice", "unpack it"),
    (rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html)", "XML or HTML", "export the data as CSV"),
)


@contextmanager
def open_table(path: str | os.PathLike[str], options: TableOptions) -> Iterator[Table]:
    """The table in the file at `path`. Reading its rows raises InputError at a bad one."""
    path = Path(path)
    name = printable(str(path))
    if options.format is not None and options.format not in FORMATS:
        raise InputError(
            f"there is no format {quoted(options.format)}; give --format one of "
            + ", ".join(FORMATS)
        )
    with _open(path, name) as file:
        if _is_sqlite(file, name, options):
            _refuse_unused(name, "sqlite", options)
            with open_sqlite(path, name, options) as table:
                yield table
        else:
            text = Text(file, name, os.fstat(file.fileno()).st_size, options.encoding)
            extension = Path(path.name.lower().removesuffix(".gz")).suffix
            yield _read_text(text, extension, options)


def _open(path: Path, name: str) -> BinaryIO:
    try:
        if stat.S_ISREG(path.stat().st_mode):
            return path.open("rb")
    except OSError as error:
        raise InputError(f"{name}: cannot read it ({error.strerror}); check the path") from None
    raise InputError(f"{name}: a table must be a regular file; save it to one first")


def _is_sqlite(file: BinaryIO, name: str, options: TableOptions) -> bool:
    head = next(read_blocks(file, name), b"")
    for pattern, what, remedy in _UNSUPPORTED:
        if re.match(pattern, head):
            raise InputError(f"{name}: this is {what}, which cannot be read as a table; {remedy}")
    is_sqlite = head.startswith(_SQLITE)
    if options.format is not None and is_sqlite != (options.format == "sqlite"):
        verb = "is" if is_sqlite else "is not"
        raise InputError(f"{name}: this {verb} a SQLite database; leave out --format")
    file.seek(0)
    if is_sqlite and file.read(len(_SQLITE)) != _SQLITE:
        raise InputError(f"{name}: a SQLite database cannot be read gzipped; unpack it")
    return is_sqlite


def _read_text(text: Text, extension: str, options: TableOptions) -> Table:
    kind = options.format
    if kind is None:
        is_json = options.delimiter is None and re.match(r'\s*(\[\s*)?\{\s*"', text.sample)
        kind = "jsonl" if is_json else _EXTENSIONS.get(extension)
    if kind not in ("jsonl", "list"):
        found = layouts(text, options, "\t" if kind == "tsv" else ",")
        best = found[0]
        tabular = best.width > 1 and (
            best.has_key or (best.regularity > 0.9 and len(best.records) > len(best.titles))
        )
        if kind or tabular or options.delimiter is not None:
            _refuse_unused(text.name, "csv", options)
            return read_delimited(text, only_layout(text, found), options)
        kind = "list"
        text.notes.append("read as a list with one key per line")
    _refuse_unused(text.name, kind, options)
    return read_jsonl(text, options) if kind == "jsonl" else read_list(text, options)


def _refuse_unused(name: str, kind: str, options: TableOptions) -> None:
    unused = {
        "--table": options.table is not None and kind != "sqlite",
        "--encoding": options.encoding is not None and kind == "sqlite",
        "--delimiter": options.delimiter is not None and kind != "csv",
        "--no-header": not options.header and kind in ("sqlite", "jsonl"),
    }
    for flag, given in unused.items():
        if given:
            raise InputError(f"{name}: {flag} does not apply to the format {kind}; leave it out")


def read_lines(path: str | os.PathLike[str]) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, with their numbers and without their line ends."""
    name = printable(str(path))
    with _open(Path(path), name) as file:
        for number, line in enumerate(Text(file, name, 0, None).lines, 1):
            if line.strip():
                yield number, line.rstrip("\r\n")
