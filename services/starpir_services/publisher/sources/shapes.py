"""Recognises values that people do not make up freely, such as domains and hashes.

These are guesses about what a file holds. Whether a key is valid is for its key type to say.
"""

import re
from collections import Counter
from collections.abc import Sequence

from starpir.formats.keys import KeyType, fits

from .table import quoted

_ADDRESS = r"(?:\d{1,3}(?:\.\d{1,3}){3}|[0-9a-f]*:[0-9a-f]*:[0-9a-f:.]*)"
_NAME = r"(?:[\w-]+\.)+(?:[^\W\d_]{2,}|xn--[\w-]+)\.?"
_SHAPES = re.compile(
    "|".join(
        f"(?P<{name}>{pattern})"
        for name, pattern in {
            "hex": r"(?:0x)?(?=\d*[a-f])[0-9a-f]{16,}|[0-9a-f]{2}(?:[:-][0-9a-f]{2}){5}|\d{32}",
            "ip": rf"{_ADDRESS}(?:/[\d.]+| ?- ?{_ADDRESS})?",
            "url": rf"[a-z][a-z0-9+.-]*://\S+|{_NAME}/\S*",
            "domain": rf"(?:\*?\.)?{_NAME}",
            "email": rf"[\w.+-]+@{_NAME}",
            "phone": r"\+\d[\d ().-]{6,}",
            "number": r"(?-i:[A-Z]{0,5})-?\d[\d./-]*",
        }.items()
    ),
    re.IGNORECASE,
)
LONGEST = 2000
# What sets a value apart in the settings of resolvers and firewalls, and in lists of checksums.
_FIELDS = re.compile(r"[\s=:]")
_WORDS = re.compile(r"""[^\s=:/"',;*]+""")
# A cell in quotation marks, or a delimiter that is not followed by a space as in "Acme, Ltd".
_CELLS = re.compile(r'^[\[{]?"|\t|^(?!\w+://).*?[,;](?! )')

# Lists of passwords are full of numbers, and a telephone number may go on with `#`.
VALUES = frozenset({"hex", "ip", "url", "domain", "email"})

_ADVICE = {
    KeyType.HEX: ("hexadecimal", "them in either case and with any separators"),
    KeyType.IP: ("IP addresses", "them in any spelling, and addresses within networks"),
    KeyType.URL: ("URLs", "them in any equivalent spelling"),
    KeyType.DOMAIN: ("domains", "them in any case, and in Unicode or Punycode"),
    KeyType.PHONE: ("telephone numbers", "them with any punctuation"),
}


def shape(cell: str) -> str | None:
    match = _SHAPES.fullmatch(cell.strip()) if len(cell) <= LONGEST else None
    return match.lastgroup if match else None


def nearly_all(count: int, total: int) -> bool:
    """Allows for a header, or for one odd line in ten."""
    return count >= max(total - max(1, total // 10), total / 2, 1)


def common_shape(cells: Sequence[str]) -> str | None:
    for name, count in Counter(filter(None, map(shape, cells))).most_common(1):
        if nearly_all(count, len(cells)):
            return name
    return None


def are_values(cells: Sequence[str]) -> bool:
    return nearly_all(sum(shape(cell) in VALUES for cell in cells), len(cells))


def advice(keys: Sequence[str]) -> str | None:
    """A note on the key type that would suit these text keys."""
    found = common_shape(keys)
    for key_type, (what, benefit) in _ADVICE.items():
        if key_type == found and nearly_all(sum(fits(key_type, key) for key in keys), len(keys)):
            return (
                f"the keys look like {what}, and match only as written; "
                f"--key-type {key_type} also finds {benefit}"
            )
    return None


def doubt(lines: Sequence[str]) -> str | None:
    """A warning if these whole lines hold what people will look up, among other text."""

    def inside(line: str) -> str | None:
        if len(line) > LONGEST or shape(line) or not _FIELDS.search(line.strip()):
            return None
        return next((w for w in _WORDS.findall(line) if shape(w) in ("domain", "ip", "hex")), None)

    found = [(line, word) for line in lines if (word := inside(line))]
    if 2 * len(found) <= len(lines):
        return None
    line, word = found[-1]
    return (
        f"each whole line is a key, such as {quoted(line.strip())}, so {quoted(word)} alone is "
        "absent; cut the lines down to their keys, or pick one with --delimiter, --no-header and "
        "--key"
    )


def doubt_of_keys(lines: Sequence[str]) -> str | None:
    """A warning if these lines, each to be taken as a key, look like a table's rows or JSON.

    It quotes none of them, since standard error may end in a log.
    """
    found = [line for line in lines if _CELLS.search(line)]
    if 2 * len(found) <= len(lines):
        return None
    return (
        "each whole line is taken as a key; if the lines are CSV or JSON, save the keys alone, "
        "one a line and without quotation marks"
    )
