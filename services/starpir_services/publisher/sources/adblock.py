"""Reads the rules about whole domains from Adblock Plus, uBlock Origin and AdGuard lists."""

import re
from collections.abc import Iterator

from starpir.formats.keys import KeyType, fits

from .blocklists import SINK, is_own_name
from .comments import Comments
from .rules import RuleReader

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


class Adblock(RuleReader):
    usual_marks = Comments(("!", "#"))

    def is_comment(self, line: str) -> bool:
        return bool(HEADER.fullmatch(line)) or (
            self.marks.is_comment(line) and not COSMETIC.match(line)
        )

    def rules(self, entry: str, line: str) -> Iterator[tuple[str | None, str]]:
        rule, *names = entry.split()
        if names and SINK.fullmatch(rule):
            yield from ((name, line) for name in names if not is_own_name(name))
        else:
            yield None if names else key_of(rule), line
