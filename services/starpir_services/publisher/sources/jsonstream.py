"""Walks through JSON of any size, holding one row of it at a time.

The json module parses each value. Only the brackets and commas around rows are read here, which
keeps every value's spelling and line; parsers of events give neither.
"""

import json
import re
from collections.abc import Iterator
from typing import Any

from starpir.errors import InputError
from starpir.limits import MAX_ROW_BYTES
from starpir.text import byte_size

from .jsonl import DECODER
from .records import too_deep
from .text import Text, count_lines

# Joined files have byte-order marks and Ctrl-Z between their values.
_TOKEN = re.compile(r"[^ \t\r\n\ufeff\x1a]")
# A value that stops this close to the end of the buffer may only be cut: `-Infinit`, `1.`, `\u00`.
_MARGIN = 16


class JsonStream:
    def __init__(self, text: Text) -> None:
        self._name = text.findings.name
        self._blocks = text.decoded()
        self._buffer = ""
        self._at = self._counted = 0
        self._line = 1

    def line(self) -> int:
        self._line += count_lines(self._buffer[self._counted : self._at])
        self._counted = self._at
        return self._line

    def peek(self) -> str:
        """Moves to the next character that is not a space. It is "" at the end."""
        while not (token := _TOKEN.search(self._buffer, self._at)):
            self._at = len(self._buffer)
            if not self._fill():
                return ""
        self._at = token.start()
        return token[0]

    def value(self) -> tuple[Any, str]:
        """The next value, and its text."""
        self.peek()
        while True:
            try:
                value, end = DECODER.raw_decode(self._buffer, self._at)
            except json.JSONDecodeError as error:
                left = len(self._buffer) - error.pos
                unended = error.msg.startswith("Unterminated")
                if (unended or left < _MARGIN) and self._fill():
                    continue
                self._at = len(self._buffer) - left
                raise self._invalid(error.msg, unended) from None
            except RecursionError:
                raise too_deep(self._where()) from None
            left = len(self._buffer) - end
            if left >= _MARGIN or not self._fill():
                start, self._at = self._at, len(self._buffer) - left
                return value, self._buffer[start : self._at]

    def elements(self) -> Iterator[None]:
        """Stops before each element of the array that comes next, for the caller to read it."""
        return self._items("[", "]")

    def members(self) -> Iterator[str]:
        """Likewise for an object, giving each field's name."""
        for _ in self._items("{", "}"):
            if self.peek() != '"':
                raise self._invalid("Expecting a name in double quotes")
            name: str = self.value()[0]
            self._take(":")
            yield name

    def _items(self, opening: str, closing: str) -> Iterator[None]:
        self._take(opening)
        if self.peek() != closing:
            yield
            while self.peek() == ",":
                self._at += 1
                yield
        self._take(closing)

    def _take(self, token: str) -> None:
        if self.peek() != token:
            raise self._invalid(f"Expecting '{token}'")
        self._at += 1

    def _fill(self) -> bool:
        """Doubles what is unread, so that a long value is not parsed again for every block."""
        self.line()
        parts = [self._buffer[self._at :]]
        if len(parts[0]) > MAX_ROW_BYTES:
            raise InputError(
                f"{self._where()}: the row is longer than {byte_size(MAX_ROW_BYTES)}; shorten it"
            )
        added = 0
        for block in self._blocks:
            parts.append(block)
            if (added := added + len(block)) > min(len(parts[0]), MAX_ROW_BYTES - len(parts[0])):
                break
        self._buffer, self._at, self._counted = "".join(parts), 0, 0
        return added > 0

    def _where(self) -> str:
        return f"{self._name}, line {self.line()}"

    def _invalid(self, problem: str, unended: bool = False) -> InputError:
        where = self._where()
        if unended or not self.peek():
            return InputError(f"{where}: the JSON ends too early; get a complete copy")
        return InputError(f"{where}: this is not valid JSON ({problem}); correct it")
