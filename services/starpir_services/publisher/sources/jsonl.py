"""Reads JSON Lines: one object on each line."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from starpir.errors import InputError

from .records import MAX_DEPTH, Numbered, align, check_depth, too_deep
from .table import Table, TableOptions, check_unicode, findings_of, make_table, quoted
from .text import Text


class _RepeatedFieldError(Exception):
    pass


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        raise _RepeatedFieldError(Counter(name for name, _ in pairs).most_common(1)[0][0])
    return fields


# Numbers stay text, so that 1.10 and 20-digit identifiers keep their spelling.
_DECODER = json.JSONDecoder(
    parse_int=str, parse_float=str, parse_constant=str, object_pairs_hook=_object
)
_PUNCTUATION = re.compile(r"[ \t]*[{:,][ \t]*")
_PLAIN = {str, type(None)}


def read_jsonl(text: Text, options: TableOptions) -> Table:
    columns, key_index, rows = align(_records(text), options.key, text.name, text.at)
    findings = findings_of(text.name, text.notes, options)
    return make_table(
        columns, key_index, rows, findings, text.size, text.position, options, "jsonl"
    )


def _records(text: Text) -> Iterator[Numbered]:
    for number, line in enumerate(text.lines, 1):
        text.done = number
        # Files joined with `cat` have byte-order marks in the middle.
        line = line.lstrip("\ufeff").strip()
        if not line:
            continue
        try:
            record = _DECODER.decode(line) if line[0] == "{" else None
            if record is not None and not _PLAIN.issuperset(map(type, record.values())):
                _spell_out(record, line, text.at(number))
        except json.JSONDecodeError as error:
            raise InputError(
                f"{text.at(number)}: this is not valid JSON ({error.msg}, column {error.colno}); "
                "each line must hold one whole object"
            ) from None
        except _RepeatedFieldError as error:
            raise InputError(
                f"{text.at(number)}: the field {quoted(str(error))} appears twice; remove one"
            ) from None
        except RecursionError:
            raise too_deep(text.at(number)) from None
        if record is None:
            raise InputError(
                f"{text.at(number)}: {quoted(line)} is not a JSON object; write one object on "
                "each line (`jq -c '.[]'` does that to an array)"
            )
        if "\\u" in line:
            check_unicode("".join(filter(None, record.values())), text.at(number))
        yield number, record


def _spell_out(record: dict[str, Any], line: str, where: str) -> None:
    """Replaces booleans, arrays and objects with the text that `line` has for them."""
    end = 0
    for name, value in record.items():
        for _ in ("name", "value"):
            gap = _PUNCTUATION.match(line, end)
            start = gap.end() if gap else end
            end = _DECODER.raw_decode(line, start)[1]
        if type(value) not in _PLAIN:
            if end - start > 2 * MAX_DEPTH:
                check_depth(value, where)
            record[name] = line[start:end]
