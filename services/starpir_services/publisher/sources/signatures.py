"""Tells a file's kind from its first bytes, and refuses the kinds that hold no table."""

import codecs
import re

from starpir.errors import InputError
from starpir.limits import KIB

from .text import marked_encoding, named_encoding
from .unpacking import Source

_HEAD_BYTES = 8 * KIB
_UNSUPPORTED = (
    (
        rb"\xd0\xcf\x11\xe0",
        "an old Office file (.xls), or a workbook with a password",
        "save it as .xlsx without a password, or as CSV UTF-8",
    ),
    (rb"ARROW1\0", "an Arrow file", "export it as Parquet or CSV"),
    (rb"%PDF-", "a PDF", "export the data as CSV"),
    (rb"7z\xbc\xaf|Rar!\x1a\x07|\x04\x22\x4d\x18", "a 7z, RAR or LZ4 archive", "unpack it"),
    (rb"(?s).{257}ustar(\0|  \0)", "a tar archive", "unpack it"),
    (
        rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html)",
        "XML or HTML",
        "check that the download succeeded, or export the data as CSV",
    ),
)
# Not those that text uses for layout, colour or its end, or to separate cells.
_CONTROLS = re.compile("[\0-\x08\x0e-\x19]")


def binary_format(source: Source, encoding: str | None) -> str | None:
    """The format of a file that is not text, or None for text."""
    if source.workbook:
        return source.workbook
    head = source.head(_HEAD_BYTES)
    if head.startswith(b"SQLite format 3\0"):
        return "sqlite"
    if re.match(rb"PAR1[\x00-\x08\x0b\x0c\x0e-\x1f]", head):
        return "parquet"
    for pattern, what, remedy in _UNSUPPORTED:
        if re.match(pattern, head):
            raise InputError(
                f"{source.name}: this is {what}, which cannot be read as a table; {remedy}"
            )
    if _is_binary(head, encoding):
        raise InputError(
            f"{source.name}: this is a binary file, not text or a table of a known format; "
            "export the data as CSV, or put the file in a folder to publish it whole"
        )
    return None


def _is_binary(head: bytes, encoding: str | None) -> bool:
    marked = marked_encoding(head)
    for name in filter(None, (encoding and named_encoding(encoding), marked, "utf-8")):
        text = _decoded(head, name)
        if text is not None and "\0" not in text:
            wide = name == marked and not encoding
            if not wide or len(_CONTROLS.findall(text)) < 3 or "\n" in text:
                return False
    # UTF-16 without a mark, or with a fault, is text that --encoding or a correction mends.
    for name in ("utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"):
        text = head.decode(name, "replace")
        if "\n" in text and len(_CONTROLS.findall(text)) + text.count("\ufffd") < 3:
            return False
    controls = _CONTROLS.findall(head.decode("latin-1"))
    varied = "\0" in controls or len(set(controls)) > 3
    return varied and len(controls) > max(3, len(head) // 50)


def _decoded(head: bytes, encoding: str) -> str | None:
    try:
        return codecs.getincrementaldecoder(encoding)().decode(head)
    except UnicodeError:
        return None
