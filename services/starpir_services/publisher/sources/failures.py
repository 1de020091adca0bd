"""Recognises what a server sends in place of a list, which `curl` saves without complaint."""

import json
import re
from http import HTTPStatus

from starpir.errors import InputError
from starpir.limits import KIB

from . import comments, shapes
from .table import TableOptions, fold, quoted
from .text import Text

_MOST_BYTES = 8 * KIB
_MOST_LINES = 10
_PHRASES = "|".join(re.escape(status.phrase) for status in HTTPStatus if status >= 400)
_STATUS = re.compile(rf"\b[45]\d\d\W+(?:error\W+)?(?:{_PHRASES})\b", re.IGNORECASE)
_MESSAGE = re.compile(
    rf"\W*(?:{_PHRASES}|[45]\d\d|error|null)\W*$|<[a-z!].*>|\W*(?:fatal |an? )?error\b\W"
    r"|.*\b(?:rate.limit|access denied|not found|try again|too many|temporarily|unavailable"
    r"|maintenance|timed out|(?:invalid|missing) (?:\w+ )?(?:key|token)|(?:upstream|server) "
    r"(?:\w+ )?error|no healthy upstream)",
    re.IGNORECASE,
)


def check_download(text: Text, options: TableOptions) -> None:
    """Refuses an error message in place of a source that was read before, and doubts any other."""
    named_columns = options.format in ("csv", "tsv") and options.header
    if text.size > _MOST_BYTES or named_columns:
        return
    lines = comments.entries(comments.first_lines(text.start))
    if not lines:
        return
    if options.expect is None:
        if len(lines) == 1 and _STATUS.match(lines[0]):
            text.findings.warnings.append(
                f"{quoted(lines[0])} looks like a server's error message; check the download"
            )
    elif _is_message(text.start, lines, options):
        raise InputError(
            f"{text.findings.name}: {quoted(' '.join(lines))} looks like a server's error message, "
            "not like the source that was published; download it again, or publish it anew"
        )


def _is_message(body: str, lines: list[str], options: TableOptions) -> bool:
    try:
        value = json.loads(body)
    except (ValueError, RecursionError):
        value = None
    if options.format in ("json", "jsonl"):
        wanted = fold(options.table or options.key or "")
        return isinstance(value, dict) and not any(
            f"{wanted}.".startswith(f"{fold(name)}.") for name in value
        )
    if isinstance(value, dict):
        return True
    if len(lines) > _MOST_LINES:
        return False
    if options.format == "list" and options.expect == "values":
        if any(shapes.shape(line) in shapes.VALUES for line in lines):
            return False
        if len(lines[0].split()) > 1:
            return True
    if options.format in ("csv", "tsv") and (options.delimiter or ",") in lines[0]:
        return False
    return bool(_STATUS.search(lines[0]) or (len(lines) <= 3 and _MESSAGE.match(lines[0])))
