"""Reads JSON Lines: one object on each line."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from . import comments
from .assembly import Reader
from .findings import Findings
from .records import MAX_DEPTH, Aligned, Numbered, check_depth, too_deep
from .table import TableOptions, check_unicode, quoted
from .text import Text


class _Repeating(dict[str, Any]):
    """An object that has the field `repeated` more than once."""

    repeated: str


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        fields = _Repeating(fields)
        fields.repeated = Counter(name for name, _ in pairs).most_common(1)[0][0]
    return fields


# Numbers stay text, so that 1.10 and 20-digit identifiers keep their spelling.
DECODER = json.JSONDecoder(
    parse_int=str, parse_float=str, parse_constant=str, object_pairs_hook=_object
)
_PUNCTUATION = re.compile(r"[ \t\r\n]*[{:,\[][ \t\r\n]*")
_LAYOUT = re.compile(r'("(?:[^"\\]+|\\.)*+")|[ \t\r\n]+')
_PLAIN = {str, type(None)}


def read_jsonl(text: Text, options: TableOptions) -> Reader:
    records = _records(text, comments.chosen(options, comments.ANY))
    return Aligned(records, options.key, text.findings).reader(text.size, text.position, options)


def _records(text: Text, marks: comments.Comments) -> Iterator[Numbered]:
    findings, skipped = text.findings, 0
    for number, line in enumerate(text.lines(), 1):
        text.done = number
        if not (line := line.strip()):
            continue
        if line[0] != "{":
            if marks.is_comment(line):
                skipped += 1
            else:
                remedy = "write one object on each line, pass --format json for an array"
                findings.bad_row(number, f"{quoted(line)} is not a JSON object", remedy)
            continue
        try:
            record = DECODER.decode(line)
        except json.JSONDecodeError as error:
            findings.bad_row(
                number,
                f"this is not valid JSON Lines ({error.msg}, column {error.colno})",
                "write one whole object on each line, pass --format json for a document",
            )
        except RecursionError:
            raise too_deep(text.at(number)) from None
        else:
            if make_cells(record, line, number, findings):
                yield number, record
    comments.report(findings, skipped)


def make_cells(
    record: dict[str, Any], written: str, number: int, findings: Findings, compact: bool = False
) -> bool:
    """Replaces booleans, arrays and objects with their text in `written`. False for a bad row.

    `compact` drops the spaces and line breaks with which a document lays them out.
    """
    if type(record) is _Repeating:
        findings.bad_row(number, f"the field {quoted(record.repeated)} appears twice", "remove one")
        return False
    if not _PLAIN.issuperset(map(type, record.values())):
        end = 0
        for name, value in record.items():
            for _ in range(2 if written[0] == "{" else 1):
                gap = _PUNCTUATION.match(written, end)
                start = gap.end() if gap else end
                end = DECODER.raw_decode(written, start)[1]
            if type(value) not in _PLAIN:
                if end - start > 2 * MAX_DEPTH:
                    check_depth(value, findings.at(number))
                cell = written[start:end]
                record[name] = _LAYOUT.sub(r"\1", cell) if compact else cell
    if "\\u" in written:
        check_unicode("".join(filter(None, record.values())), findings.at(number))
    return True
