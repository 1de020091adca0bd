"""Reads a JSON array, the array inside a wrapping object, or objects that follow one another."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

from starpir.errors import InputError
from starpir.limits import MAX_COLUMNS

from . import comments
from .assembly import Reader
from .jsonl import DECODER, make_cells, read_jsonl
from .jsonstream import JsonStream
from .records import Aligned, Numbered
from .table import TableOptions, fold, listed, quoted
from .text import BLOCK_BYTES, Text, split_lines

_MOST_WRAPPERS = 4
_SAMPLED_ROWS = 100

# An element's line, value and text.
Element = tuple[int, Any, str]


@dataclass
class _Array:
    """An array inside the wrapping object. `fields` are those of its first objects, folded."""

    path: str
    length: int = 0
    fields: set[str] = field(default_factory=set)


def starts_as_json(text: Text) -> bool:
    """Whether this is JSON, and not a list whose first key begins with a bracket."""
    if re.match(r'\s*(\[\s*)?\{\s*"', text.head):
        return True
    if re.match(r'\s*\[\s*["\[\]\d-]', text.head):
        try:
            DECODER.decode(text.head.rstrip("\r\n\x1a"))
        except json.JSONDecodeError as error:
            at_end = error.msg.startswith("Unterminated") or error.pos > len(text.head) - 16
            return at_end and text.size > BLOCK_BYTES
        except RecursionError:
            return False
        return True
    return _starts_as_lines(text)


def _starts_as_lines(text: Text) -> bool:
    """Whether the first line but for comments is a whole object, and another line is there too."""
    lines = comments.first_lines(text.head)
    first = next((line for line in lines if not comments.ANY.is_comment(line)), "")
    return len(lines) > 1 and _is_object(first)


def _is_object(line: str) -> bool:
    try:
        return line.startswith("{") and bool(DECODER.decode(line))
    except (ValueError, RecursionError):
        return False


def read_json(text: Text, options: TableOptions, named_lines: bool = False) -> Reader:
    """`named_lines` says that the file is named like JSON Lines, so that one line is one row."""
    as_lines = replace(options, format="jsonl")
    if options.table is None and _starts_as_lines(text):
        return read_jsonl(text, as_lines)
    stream = JsonStream(text)
    first, path = stream.peek(), None
    if first == "{":
        start = stream.line()
        try:
            arrays, fields = _survey(stream)
        except InputError:
            if options.table is None and _has_whole_lines(text, named_lines):
                return read_jsonl(text, as_lines)
            raise
        one_line, alone = stream.line() == start, not stream.peek()
        is_row = options.key is None or fold(options.key) in fields
        if options.table is not None or (alone and not (named_lines and one_line and is_row)):
            path = _choose(arrays, fields, text, options)
        if path is None and one_line and (alone or stream.line() > start):
            return read_jsonl(text, as_lines)
    elif options.table is not None:
        raise InputError(
            f"{text.findings.name}: no object wraps the rows, so there is no array "
            f"{quoted(options.table)}; check the download, or leave out --table"
        )
    elif first != "[":
        if not first or _has_whole_lines(text, named_lines):
            return read_jsonl(text, as_lines)
        raise InputError(
            f"{text.at(stream.line())}: the file does not begin with a JSON array or object, but "
            f"with {quoted(text.head.strip()[:100])}; remove that, or check the download"
        )
    records = _records(_elements(JsonStream(text), path), text, options)
    settled = replace(options, table=path)
    return Aligned(records, options.key, text.findings).reader(text.size, text.position, settled)


def _has_whole_lines(text: Text, named_lines: bool) -> bool:
    """Whether this is JSON Lines with a broken first line."""
    return named_lines or any(map(_is_object, islice(split_lines(text.head), 1, 2)))


def _array_elements(stream: JsonStream) -> Iterator[Element]:
    for _ in stream.elements():
        stream.peek()
        yield stream.line(), *stream.value()


def _walk(
    stream: JsonStream, above: tuple[str, ...] = ()
) -> Iterator[tuple[str, Iterator[Element] | None]]:
    """The path of each field of an object, with its elements if it is an array."""
    for name in stream.members():
        path = (*above, name)
        if stream.peek() == "[":
            elements = _array_elements(stream)
            yield ".".join(path), elements
            for _ in elements:
                pass
        elif stream.peek() == "{" and len(path) < _MOST_WRAPPERS:
            yield from _walk(stream, path)
        else:
            stream.value()
            yield ".".join(path), None


def _survey(stream: JsonStream) -> tuple[list[_Array], set[str]]:
    """The arrays of an object, and the names of its other fields."""
    arrays: list[_Array] = []
    fields: set[str] = set()
    for path, elements in _walk(stream):
        if len(fields) <= MAX_COLUMNS and elements is None:
            fields.add(fold(path))
        elif len(arrays) <= MAX_COLUMNS and elements is not None:
            arrays.append(array := _Array(path))
            for array.length, (_, value, _) in enumerate(elements, 1):
                if array.length <= _SAMPLED_ROWS and isinstance(value, dict):
                    array.fields.update(map(fold, value))
    return arrays, fields


def _choose(
    arrays: list[_Array], fields: set[str], text: Text, options: TableOptions
) -> str | None:
    """The path of the array that holds the rows, or None if the object is itself a row."""
    findings, wanted, key = text.findings, options.table, fold(options.key or "")
    filled = [array for array in arrays if array.length]
    of_objects = [array for array in filled if array.fields]
    if wanted is not None:
        found = [array for array in arrays if array.path == wanted]
        found = found or [array for array in arrays if fold(array.path) == fold(wanted)]
    else:
        found = [array for array in filled if key in array.fields]
        if not found and (key in fields or not arrays):
            return None
        found = found or of_objects or filled or arrays[:1]
    if len(found) != 1:
        problem = (
            "there are several arrays" if found else f"there is no array {quoted(wanted or '')}"
        )
        names = listed([array.path for array in arrays])
        remedy = f"give --table one of {names}" if names else "check the download"
        raise InputError(f"{findings.name}: {problem}; {remedy}")
    findings.notes.append(f"read the array {quoted(found[0].path)}")
    if wanted is None and (others := [array for array in of_objects if array is not found[0]]):
        findings.warnings.append(
            f"left out {sum(array.length for array in others):,} row(s) of other arrays, "
            f"{listed([array.path for array in others])}; --table chooses the array"
        )
    return found[0].path


def _elements(stream: JsonStream, path: str | None) -> Iterator[Element]:
    """The rows of each document in turn, since paged downloads are often joined."""
    while first := stream.peek():
        if first == "[":
            yield from _array_elements(stream)
        elif path is None:
            yield stream.line(), *stream.value()
        else:
            for each, elements in _walk(stream):
                if each == path and elements is not None:
                    yield from elements


def _records(elements: Iterator[Element], text: Text, options: TableOptions) -> Iterator[Numbered]:
    """The first element says whether rows are objects, arrays of cells or single keys."""
    findings = text.findings
    if not re.search(r"[\r\n]", text.head.strip()):
        findings.unit = "item"
    kind: type | None = None
    names: list[str] = []
    for item, (line, value, written) in enumerate(elements, 1):
        number = item if findings.unit == "item" else line
        if value is None:
            continue
        own = dict if isinstance(value, dict) else list if isinstance(value, list) else str
        if kind is None and own is list and options.header:
            kind, names = own, [str(name).strip() for name in value]
            if len(set(names)) < len(names):
                raise InputError(f"{findings.at(number)}: column names repeat; pass --no-header")
            findings.notes.append("the first array names the columns; --no-header makes it a row")
            continue
        kind = kind or own
        if own is not kind or (names and len(value) > len(names)):
            findings.bad_row(number, f"{quoted(written)} is not of the form of the first row")
            continue
        if own is list:
            value = dict(zip(names or map(str, range(1, len(value) + 1)), value, strict=False))
        elif own is str:
            value = {options.key or "key": value if isinstance(value, str) else written}
        if make_cells(value, written, number, findings, compact=True):
            yield number, value
