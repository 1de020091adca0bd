"""Reads the rules about whole domains from Adblock Plus, uBlock Origin and AdGuard lists."""

import re
from collections.abc import Iterator

from starpir.errors import InputError
from starpir.formats.keys import KeyType, fits

from . import comments
from .assembly import Reader
from .blocklists import SINK, fixed_reader, is_own_name, numbered_lines
from .comments import Comments
from .findings import Occurrences
from .keylist import list_columns
from .table import Row, TableOptions, quoted
from .text import Text

HEADER = re.compile(r"\[(adblock|adguard|ublock)[^\]]*\]", re.IGNORECASE)
COSMETIC = re.compile(r"[^\s#]*#@?[$?%]{0,2}#[^\s#]|[^\s#]*###[\w-]")
_RULE = re.compile(
    r"(?P<exception>@@)?(?P<start>\|\||\||://|)(?P<below>\*?\.|)(?P<name>\w[\w.-]*)"
    r"(?P<end>\^[|*]?|/\*?|\||)(?:\$(?P<options>.*))?"
)
# Options that say which requests to a domain are blocked, or how, wherever they come from.
_KINDS = re.compile(
    r"~?(all|important|match-case|(strict-)?(third|first)-party|(strict)?[13]p|script|image|font"
    r"|stylesheet|css|object(-subrequest)?|xmlhttprequest|xhr|(sub)?document|doc|frame|ping|beacon"
    r"|websocket|webrtc|media|other|popup|popunder|network|empty|mp4"
    r"|(dnstype|method|redirect|reason)=.+|rewrite=abp-resource:.+)"
)


def key_of(rule: str) -> str | None:
    """The key cell that says what `rule` says, if there is one."""
    match = _RULE.fullmatch(rule)
    if not match:
        return None
    start, below, name, end = match.group("start", "below", "name", "end")
    options = [each.strip().lower() for each in (match["options"] or "").split(",") if each.strip()]
    important = "$important" * ("important" in options)
    # Without its end, `||ads.` or `||ads` is the beginning of a name.
    if not all(map(_KINDS.fullmatch, options)) or (not end and "." not in name.strip(".")):
        return None
    if name.endswith(".") and not end:
        return None
    if match["exception"]:
        whole = start == "||" and not below and set(options) <= {"important"}
        cell = f"@@||{name}^{important}" if whole else None
    elif start == "||":
        cell = f"*.{name}" if below else f"||{name}^{important}"
    elif start:
        cell = name if end and not below else None
    elif end.startswith("^") and "." in name:
        cell = f"*.{name}" if below else f"||{name}^{important}"
    else:
        # DNS filters take a bare name for itself. Anything else is a piece of an address.
        bare = not end and not options and below != "." and name[0] != "_"
        cell = below + name if bare else None
    return cell if cell and fits(KeyType.DOMAIN, cell) else None


def read_adblock(text: Text, options: TableOptions) -> Reader:
    if options.key_type not in (None, KeyType.DOMAIN):
        raise InputError(
            f"{text.findings.name}: the keys of an Adblock list are domains; leave out "
            "--key-type, or pass --format list to publish its lines as they are"
        )
    columns = list_columns(options, "domain", "rule")
    marks = comments.chosen(options, Comments(("!", "#")))
    return fixed_reader(text, options, columns, _rows(text, marks), KeyType.DOMAIN, marks)


def _rows(text: Text, marks: Comments) -> Iterator[Row]:
    skipped, left_out = 0, Occurrences()
    for line in numbered_lines(text):
        if HEADER.fullmatch(line) or (marks.is_comment(line) and not COSMETIC.match(line)):
            skipped += 1
            continue
        rule, *names = line[: marks.remark_at(line)].split()
        if names and SINK.fullmatch(rule):
            yield from ((name, line) for name in names if not is_own_name(name))
        elif not names and (key := key_of(rule)):
            yield key, line
        else:
            left_out.add(text.done, line)
    comments.report(text.findings, skipped)
    if left_out:
        text.findings.warnings.append(
            f"left out {left_out.count:,} rule(s) that a lookup of a domain cannot express, such "
            f"as {quoted(left_out.example)}, on {left_out.places('line')}"
        )
