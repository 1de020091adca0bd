"""Turns a file into lines of valid Unicode. The one place that decodes."""

import codecs
import io
import re
from collections.abc import Iterator
from functools import cached_property
from itertools import chain
from typing import BinaryIO

from starpir.errors import InputError
from starpir.limits import KIB, MAX_ROW_BYTES
from starpir.text import byte_size

from .codepages import choose_code_page
from .findings import Findings
from .table import check_unicode, quoted

BLOCK_BYTES = 256 * KIB

# UTF-32 LE comes first, as its mark begins with that of UTF-16 LE.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
# What joining files leaves at the start of a line: one's Ctrl-Z and the next one's mark.
_SEAM = re.compile(r"(?<![^\r\n])(?:\x1a*\ufeff+|\x1a+(?=[\r\n]))|(?<!\x1a)\x1a++(?=[\r\n]*+\Z)")


def read_blocks(file: BinaryIO, name: str) -> Iterator[bytes]:
    """The file's bytes from its start. Several of these may share one file."""
    offset = 0
    try:
        while True:
            file.seek(offset)
            if not (block := file.read(BLOCK_BYTES)):
                return
            offset += len(block)
            yield block
    except OSError as error:
        raise InputError(f"{name}: cannot read it ({error.strerror}); check the file") from None


def split_lines(block: str) -> Iterator[str]:
    """Lines with their ends. Unlike `str.splitlines`, this knows only CR and LF."""
    return io.StringIO(block, newline="")


def count_lines(text: str) -> int:
    if "\r" not in text:
        return text.count("\n")
    return text.count("\n") + text.count("\r") - text.count("\r\n")


def marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows in the zero halves of its ASCII characters.
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(len(head) // 16, 4 * min(even, odd), 2):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def named_encoding(name: str) -> str:
    try:
        "a".encode(name)
        return codecs.lookup(name).name
    except (LookupError, ValueError):
        raise InputError(
            f"there is no text encoding {quoted(name)}; give --encoding a name such as "
            "utf-8, utf-16 or cp1252"
        ) from None


class Text:
    """The text of a file, which can be read any number of times.

    A reader stores in `done` the last line of each row that it finishes. That is how a row
    that never ends is noticed before it fills the memory. `joined` says that the text read so
    far shows where files were joined.
    """

    def __init__(self, file: BinaryIO, size: int, encoding: str | None, findings: Findings) -> None:
        self.findings = findings
        self.at = findings.at
        self.size = size
        self.done = 0
        self.joined = False
        self.inferred: str | None = None
        self._file = file
        self._named = None if encoding is None else named_encoding(encoding)
        self._known = self._choose(next(self._bytes(), b""))
        self.head = next(self.decoded(), "")

    @cached_property
    def sample(self) -> str:
        """The first lines, without a last one that has no line end."""
        return next(self.blocks(), "")

    @cached_property
    def start(self) -> str:
        """The first lines; of a short file, all of them."""
        return "".join(self.blocks()) if self.size <= BLOCK_BYTES else self.sample

    def lines(self) -> Iterator[str]:
        return chain.from_iterable(map(split_lines, self.blocks()))

    def position(self) -> int:
        return self.size if self._file.closed else min(self._file.tell(), self.size)

    def blocks(self) -> Iterator[str]:
        """Runs of whole lines."""
        parts: list[str] = []
        done, unfinished = 0, 0
        for block in self.decoded():
            unfinished = unfinished if self.done == done else 0
            done = self.done
            if unfinished > MAX_ROW_BYTES:
                raise InputError(
                    f"{self.at(done + 1)}: the row is longer than {byte_size(MAX_ROW_BYTES)}; "
                    "shorten it, or close its quotation mark"
                )
            unfinished += len(block.encode())
            end = max(block.rfind("\n"), block.rfind("\r")) + 1
            if end:
                lines, parts = "".join([*parts, block[:end]]), []
                yield self._without_seams(lines)
            parts.append(block[end:])
        yield self._without_seams("".join(parts))

    def decoded(self) -> Iterator[str]:
        """Decoded blocks, never split between CR and LF."""
        blocks = self._bytes()
        encoding = self._known or "utf-8"
        decoder = codecs.getincrementaldecoder(encoding)()
        line, held, undecided, first = 1, "", self._known is None, True
        for block in chain(blocks, [b""]):
            state = decoder.getstate()
            try:
                text = decoder.decode(block, final=not block)
            except UnicodeError as error:
                if not undecided:
                    raise self._undecodable(error, encoding, line, held) from None
                # All was ASCII so far, which every code page reads alike.
                encoding, doubt = choose_code_page(self._bytes(), self.at)
                self._known = self.inferred = encoding
                self.findings.warnings.append(doubt)
                decoder, undecided = codecs.getincrementaldecoder(encoding)(), False
                try:
                    text = decoder.decode(state[0] + block, final=not block)
                except UnicodeError as again:
                    raise self._undecodable(again, encoding, line, held) from None
            undecided = undecided and text.isascii()
            text = text.lstrip("\ufeff") if first else held + text
            text, held = (text[:-1], "\r") if block and text.endswith("\r") else (text, "")
            self._check(text, line)
            line, first = line + count_lines(text), False
            yield text

    def _without_seams(self, lines: str) -> str:
        if "\ufeff" in lines or "\x1a" in lines:
            lines, seams = _SEAM.subn("", lines)
            self.joined = self.joined or seams > 0
        return lines

    def _bytes(self) -> Iterator[bytes]:
        return read_blocks(self._file, self.findings.name)

    def _choose(self, head: bytes) -> str | None:
        marked = marked_encoding(head)
        named = self._named
        if named is None:
            if marked not in (None, "utf-8"):
                self.findings.notes.append(f"read as {marked}")
            return marked
        if marked is not None and marked.startswith(named.removesuffix("-sig")):
            return marked
        if head.startswith(tuple(mark for mark, _ in _MARKS)):
            raise InputError(
                f"{self.at(1)}: the byte-order mark says {marked}, not {named}; "
                "leave out --encoding"
            )
        return named

    def _check(self, text: str, line: int) -> None:
        if "\0" in text:
            line += count_lines(text[: text.index("\0")])
            raise InputError(
                f"{self.at(line)}: there is a zero byte, so this is damaged or not text; "
                "remove it, or name the right --encoding (utf-16-le, for example)"
            )
        # Only unusual codecs, such as UTF-7, let lone surrogates through.
        if self._named is not None:
            try:
                text.encode()
            except UnicodeEncodeError as error:
                check_unicode(text, self.at(line + count_lines(text[: error.start])))

    def _undecodable(self, error: UnicodeError, encoding: str, line: int, held: str) -> InputError:
        what = "the text is"
        if isinstance(error, UnicodeDecodeError):
            line += count_lines(held + error.object[: error.start].decode(encoding, "replace"))
            what = f"the byte 0x{error.object[error.start]:02X} is"
        return InputError(
            f"{self.at(line)}: {what} not valid {encoding}; correct the line, or name the "
            "file's encoding with --encoding"
        )
