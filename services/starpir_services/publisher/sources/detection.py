"""Tells which kind of list a text is from the form of its first lines."""

import re
from collections.abc import Sequence

from starpir.formats.keys import KeyType, fits

from . import adblock, comments, resolvers, rpz, shapes
from .blocklists import HASH_COUNT, SINK, is_address, is_own_name
from .table import TableOptions
from .text import Text

_ANCHORED = re.compile(r"(@@)?\|\|[\w*][\w.*-]*\.[\w*-]+[\^/$]|(@@)?\|\|[\w-]+\^")
_RULE_LIKE = re.compile(r"@@|\||[/&?=_.-]\S+$|\S+\^|\S+\$[a-z~]")
_REMARK = re.compile(r"[#;]|\s!|\s//")
_NETWORK = re.compile(r"(?<![^\r\n])[ \t]*[0-9A-Fa-f]*[.:][0-9A-Fa-f.:]*(?:/| ?- ?)[0-9A-Fa-f:]")


def list_format(text: Text, options: TableOptions, extension: str, has_header: bool) -> str | None:
    """The format, unless it is a plain list or a table. `has_header` is what the name suggests."""
    lines = comments.first_lines(text.start)
    uncommented = [line for line in lines if not comments.ANY.is_comment(line)]
    entries = [_REMARK.split(line, 1)[0].rstrip() for line in uncommented]
    if lines and adblock.HEADER.fullmatch(lines[0]):
        return "adblock"
    # A first line that is only words may be the header of a column of such lines.
    named = has_header and entries and re.fullmatch(r"[\w ]+", entries[0])
    if not named and (kind := _resolver_format(entries)):
        return kind
    if not entries or (has_header and not _is_entry(entries[0])):
        return None
    hosts = [entry for entry in entries if _is_hosts_line(entry)]
    names = sum(shapes.shape(entry) == "domain" for entry in entries)
    if any(map(_ANCHORED.match, uncommented)):
        rules = sum(map(_is_rule, uncommented))
        # A list of key cells may mix `||x^` with the other forms.
        cells = options.key_type == KeyType.DOMAIN and all(fits(KeyType.DOMAIN, e) for e in entries)
        if 2 * (rules + names + len(hosts)) >= len(entries) and not (cells and names):
            return "adblock"
    sinks = sum(bool(SINK.fullmatch(entry.split()[0])) for entry in hosts)
    if sinks and 2 * (len(hosts) + names) >= len(entries):
        return "hosts"
    if options.key_type != KeyType.IP and shapes.nearly_all(len(hosts), len(entries)):
        text.findings.warnings.append(
            "read as a hosts file, so the names are the keys; if the addresses are, pass "
            "--delimiter, --no-header and --key 1"
        )
        return "hosts"
    if shapes.nearly_all(sum(bool(HASH_COUNT.fullmatch(e)) for e in entries), len(entries)):
        return "hash-count"
    # `address;name` is a table. A remark is set off by a space.
    joined = sum(bool(re.match(r"[^\s#;]+;\S", line)) for line in uncommented)
    addresses = sum(shapes.shape(entry) == "ip" and fits(KeyType.IP, entry) for entry in entries)
    if 2 * joined < len(entries) and shapes.nearly_all(addresses, len(entries)):
        unasked = options.key_type is None and (extension == ".netset" or _has_networks(text))
        if unasked or options.key_type == KeyType.IP:
            return "networks"
    return None


def _resolver_format(entries: Sequence[str]) -> str | None:
    for kind, rule, setting in (
        ("dnsmasq", resolvers.DNSMASQ_RULE, resolvers.DNSMASQ_SETTING),
        ("unbound", resolvers.UNBOUND_RULE, resolvers.UNBOUND_SETTING),
    ):
        if any(map(rule.match, entries)):
            settings = sum(bool(rule.match(e) or setting.fullmatch(e)) for e in entries)
            if 2 * settings >= len(entries):
                return kind
    return "rpz" if rpz.is_policy_zone(entries) else None


def _is_entry(entry: str) -> bool:
    known = _ANCHORED.match(entry) or HASH_COUNT.fullmatch(entry) or _is_hosts_line(entry)
    return bool(known) or shapes.shape(entry) == "ip"


def _is_rule(line: str) -> bool:
    return bool(_RULE_LIKE.match(line) or adblock.COSMETIC.match(line))


def _is_hosts_line(entry: str) -> bool:
    words = entry.split()
    if len(words) < 2 or words[0] == "0" or not is_address(words[0]):
        return False
    if not all(re.fullmatch(r"[\w.*-]+", name) for name in words[1:]):
        return False
    return any(is_own_name(name) or shapes.shape(name) == "domain" for name in words[1:])


def _has_networks(text: Text) -> bool:
    """Single addresses are text keys, so one network, however deep in the file, decides."""
    for block in text.blocks():
        text.done += 1  # Each block is whole lines, so none is a row that never ends.
        if ("/" in block or "-" in block) and _NETWORK.search(block):
            break
    else:
        block = ""
    text.done = 0
    return bool(block)
