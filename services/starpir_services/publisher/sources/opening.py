"""Tells a table's format from its content and its name, and starts the right reader."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import chain
from pathlib import Path

from starpir.errors import InputError

from . import comments, shapes
from .adblock import Adblock
from .assembly import Reader, assemble, check_options
from .blocklists import read_hash_count, read_hosts, read_networks
from .codepages import CodePageError
from .delimited import read_delimited
from .detection import list_format
from .failures import check_download
from .findings import Findings
from .jsondoc import read_json, starts_as_json
from .jsonl import read_jsonl
from .keylist import read_list, unjoined
from .layout import layouts, only_layout
from .parquet import open_parquet
from .resolvers import Dnsmasq, Unbound
from .rpz import PolicyZone
from .signatures import binary_format
from .sqlite import open_sqlite
from .table import Table, TableOptions, quoted
from .text import Text, split_lines
from .unpacking import Source, open_source
from .workbook import open_workbook

_TEXT_READERS = {
    "json": read_json,
    "jsonl": read_jsonl,
    "list": read_list,
    "hosts": read_hosts,
    "adblock": Adblock.read,
    "dnsmasq": Dnsmasq.read,
    "unbound": Unbound.read,
    "rpz": PolicyZone.read,
    "networks": read_networks,
    "hash-count": read_hash_count,
}
_BINARY_READERS = {
    "sqlite": ("a SQLite database", open_sqlite),
    "xlsx": ("an Excel workbook", open_workbook),
    "ods": ("an OpenDocument workbook", open_workbook),
    "parquet": ("a Parquet file", open_parquet),
}
FORMATS = ("csv", "tsv", *_TEXT_READERS, *_BINARY_READERS)

_DELIMITED = {".csv": "csv", ".tsv": "tsv", ".tab": "tsv"}
_JSON_LINES = (".jsonl", ".ndjson")


@contextmanager
def open_table(
    path: str | os.PathLike[str], options: TableOptions, spool: Path | None = None
) -> Iterator[Table]:
    """The table at `path`, or on standard input for "-". Its rows raise InputError at a bad one.

    A pipe or a compressed file is first copied to a nameless file in `spool`, or else in TMPDIR.
    """
    if options.format is not None and options.format not in FORMATS:
        raise InputError(
            f"there is no format {quoted(options.format)}; give --format one of "
            + ", ".join(FORMATS)
        )
    check_options(options)
    with open_source(path, spool) as source, ExitStack() as stack:
        findings = Findings(source.name, options.skip_bad_rows)
        findings.notes += [f"unpacked from {layer}" for layer in source.layers]
        kind = binary_format(source, options.encoding)
        _check_format(source.name, kind, options)
        if kind:
            findings.unit = "row"
            opener = _BINARY_READERS[kind][1]
            reader = stack.enter_context(opener(source, _as(kind, source, options), findings))
        else:
            text = Text(source.file, source.size, options.encoding, findings)
            check_download(text, options)
            reader = _read_text(text, source, options)
            # JSON turns out to be JSON Lines only when it is read.
            _as(reader.settled.format or "", source, options)
        yield assemble(reader, findings)


def read_lines(
    path: str | os.PathLike[str], warn: Callable[[list[str]], None] | None = None
) -> Iterator[tuple[int, str]]:
    """The lines of a text file, or of standard input for "-", that are not blank, by number.

    At the end `warn` is given the doubts, such as the code page that was inferred. The lines may
    be keys to look up, so no message shows any.
    """
    with open_source(path, None) as source, _without_words(source.name):
        if kind := binary_format(source, None):
            raise InputError(
                f"{source.name}: this is {_BINARY_READERS[kind][0]}; give a text file with one "
                "entry on each line"
            )
        text = Text(source.file, source.size, None, Findings(source.name, skip_bad_rows=False))
        first = comments.first_lines(text.start)
        values = shapes.are_values(unjoined("\n".join(first)).splitlines())
        blocks = map(unjoined, text.blocks()) if values else text.blocks()
        for number, line in enumerate(chain.from_iterable(map(split_lines, blocks)), 1):
            text.done = number
            if not line.isspace():
                yield number, line.rstrip("\r\n")
        if warn:
            page = text.inferred and f"read as {text.inferred}; if that is wrong, save it as UTF-8"
            warn([f"{source.name}: {each}" for each in (page, shapes.doubt_of_keys(first)) if each])


@contextmanager
def _without_words(name: str) -> Iterator[None]:
    try:
        yield
    except CodePageError:
        raise InputError(f"{name}: its encoding cannot be told; save it as UTF-8") from None


def _check_format(name: str, found: str | None, options: TableOptions) -> None:
    named = options.format
    if named in (None, found) or not (found or named in _BINARY_READERS):
        return
    fact = f"is {_BINARY_READERS[found][0]}" if found else f"is not {_BINARY_READERS[named][0]}"
    remedy = "leave out --format"
    if options.expect:
        remedy = f"the source that was published is {named}: check the download, or publish anew"
    raise InputError(f"{name}: this {fact}; {remedy}")


def _read_text(text: Text, source: Source, options: TableOptions) -> Reader:
    kind, extension = options.format, source.extension
    if kind is None:
        named_json = extension == ".json" or extension in _JSON_LINES
        if named_json or (options.delimiter is None and starts_as_json(text)):
            return read_json(text, _as("json", source, options), extension in _JSON_LINES)
    if kind not in _TEXT_READERS:
        delimited = kind or _DELIMITED.get(extension)
        found = layouts(text, options, "\t" if delimited == "tsv" else ",")
        best = found[0]
        keyed = best.has_key if options.header else options.key is not None
        asked = kind or options.delimiter is not None or (keyed and (delimited or best.tabular))
        kind = None if asked else list_format(text, options, extension, bool(delimited))
        if asked or (kind is None and (delimited or best.tabular)):
            layout = only_layout(text, found)
            kind = "tsv" if layout.dialect.delimiter == "\t" else "csv"
            return read_delimited(text, layout, _as(kind, source, options))
    kind = kind or "list"
    return _TEXT_READERS[kind](text, _as(kind, source, options))


def _as(kind: str, source: Source, options: TableOptions) -> TableOptions:
    """The options with the format settled, unless one of them has no use in it."""
    unused = {
        "--table": options.table is not None and kind not in ("sqlite", "xlsx", "ods", "json"),
        "--encoding": options.encoding is not None and kind in _BINARY_READERS,
        "--comments": options.comments is not None and kind in _BINARY_READERS,
        "--delimiter": options.delimiter is not None and kind not in ("csv", "tsv"),
        "--no-header": not options.header and kind in ("sqlite", "parquet", "jsonl"),
    }
    for flag, given in unused.items():
        if given:
            raise InputError(
                f"{source.name}: {flag} does not apply to the format {kind}; leave it out"
            )
    return replace(options, format=kind)
