"""Reads hosts files, lists of networks and `HASH:count`, whose lines have a fixed form."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

from starpir.formats.keys import KeyType, fits

from . import comments
from .assembly import Reader
from .comments import Comments
from .keylist import list_columns, unjoined
from .table import SHORT_KEY, Row, TableOptions, has_key, quoted
from .text import Text, split_lines

HASH_COUNT = re.compile(r"([0-9A-Fa-f]{16,512})\s*:\s*([0-9]+)")
# The addresses to which blocklists send a name.
SINK = re.compile(r"0\.0\.0\.0|127\.\d+\.\d+\.\d+|255\.255\.255\.255|::[01]?|0")
_OWN_NAMES = frozenset(
    ["0.0.0.0", "broadcasthost", "local"]
    + [f"localhost{n}" for n in ("", "4", "6")]
    + [f"localhost{n}.localdomain{n}" for n in ("", "4", "6")]
    + [f"ip6-{name}" for name in ("localhost", "loopback", "localnet", "mcastprefix")]
    + [f"ip6-all{name}" for name in ("nodes", "routers", "hosts")]
)


def is_address(word: str) -> bool:
    return bool(SINK.fullmatch(word)) or (not word.isdigit() and fits(KeyType.IP, word))


def is_own_name(name: str) -> bool:
    """Whether this is one of the names for the machine itself, which every hosts file has."""
    return name.lower().removesuffix(".") in _OWN_NAMES


def numbered_lines(text: Text) -> Iterator[str]:
    """The lines that are not blank, trimmed. `text.done` is the number of the latest."""
    lines = chain.from_iterable(map(split_lines, map(unjoined, text.blocks())))
    for text.done, line in enumerate(lines, 1):
        if line := line.strip().lstrip("\x1a"):
            yield line


def _entries(text: Text, marks: Comments, keeps_remarks: bool) -> Iterator[tuple[str, str]]:
    """Each line's entry and remark. No entry can hold a mark, so none needs a space before it."""
    find = re.compile("|".join(map(re.escape, marks.signs)) or "(?!)").search
    skipped = remarks = 0
    for line in numbered_lines(text):
        if not (mark := find(line)):
            yield line, ""
        elif mark.start():
            remarks += not keeps_remarks
            yield line[: mark.start()].rstrip(), line[mark.end() :].strip()
        else:
            skipped += 1
    comments.report(text.findings, skipped, remarks)


def fixed_reader(
    text: Text,
    options: TableOptions,
    columns: list[str],
    rows: Iterator[Row],
    key_type: KeyType,
    marks: Comments,
) -> Reader:
    settled = replace(
        options, key_type=options.key_type or key_type, comments=str(marks), expect="values"
    )
    return Reader(columns, 0, rows, lambda: text.done, text.size, text.position, settled)


def read_hosts(text: Text, options: TableOptions) -> Reader:
    columns = list_columns(options, "domain", "address")
    marks = comments.chosen(options, comments.ANY)
    findings = text.findings

    def rows() -> Iterator[Row]:
        own, known = 0, "0.0.0.0"
        for entry, _ in _entries(text, marks, keeps_remarks=False):
            address, *names = entry.split()
            if len(entry) > SHORT_KEY and not has_key(entry, columns[0], text.done, findings):
                continue
            if names and (address == known or is_address(address)):
                known = address
                for name in names:
                    if is_own_name(name):
                        own += 1
                    else:
                        yield name, address
            elif not names and "." in entry and not is_address(entry):
                yield (entry,)
            else:
                findings.bad_row(text.done, f"{quoted(entry)} is not an address followed by names")
        if own:
            findings.notes.append(f"skipped {own:,} name(s) of the machine itself, as localhost is")

    return fixed_reader(text, options, columns, rows(), KeyType.DOMAIN, marks)


def read_networks(text: Text, options: TableOptions) -> Reader:
    columns = list_columns(options, "network", "remark")
    marks = comments.chosen(options, comments.ANY)

    def rows() -> Iterator[Row]:
        for entry, remark in _entries(text, marks, keeps_remarks=True):
            if len(entry) <= SHORT_KEY or has_key(entry, columns[0], text.done, text.findings):
                yield (entry, remark) if remark else (entry,)

    return fixed_reader(text, options, columns, rows(), KeyType.IP, marks)


def read_hash_count(text: Text, options: TableOptions) -> Reader:
    columns = list_columns(options, "hash", "count")
    marks = comments.chosen(options, comments.ANY)

    def rows() -> Iterator[Row]:
        for entry, _ in _entries(text, marks, keeps_remarks=False):
            if match := HASH_COUNT.fullmatch(entry):
                yield match.groups()
            else:
                text.findings.bad_row(text.done, f"{quoted(entry)} is not of the form HASH:count")

    return fixed_reader(text, options, columns, rows(), KeyType.HEX, marks)
