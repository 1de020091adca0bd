"""Tells the code page of a file that is not UTF-8, or refuses to guess."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import charset_normalizer

from starpir.errors import InputError
from starpir.limits import KIB, MIB

from . import spelling
from .table import quoted

_SAMPLE_BYTES = 64 * KIB
_MOST_MISFITS = 0.1
# What charset-normalizer needs before its verdict counts: this much text, and this lead.
_ENOUGH_LETTERS = 100
_LEAD = 0.15
_ENOUGH_HANGUL = 25
# A comment line, or a line of a hosts file that is ASCII up to its remark.
_COMMENT = re.compile(rb"\s*(?:[#!]+|//)\s|(?:0\.0\.0\.0|127\.0\.0\.1)\s[\w\s.-]+#")


@dataclass(frozen=True)
class _Reading:
    encoding: str
    words: list[str]
    misfits: float


class CodePageError(InputError):
    """Its message shows some of the text's words."""


def choose_code_page(blocks: Iterable[bytes], at: Callable[[int], str]) -> tuple[str, str]:
    """The encoding of `blocks`, and a warning for the user. `at` names a line in messages."""
    lines = _lines_beyond_ascii(blocks)
    try:
        return _by_spelling(lines, at)
    except InputError:
        all_seen = sum(map(len, lines.values())) < _SAMPLE_BYTES
        if not (lines and all_seen and all(map(_COMMENT.match, lines.values()))):
            raise
    return "latin-1", (
        f"some comments are not UTF-8, first on line {min(lines)}, and were read as latin-1; "
        "if they hold keys or column names, publish again with --encoding"
    )


def _by_spelling(lines: dict[int, bytes], at: Callable[[int], str]) -> tuple[str, str]:
    bad = [number for number, line in lines.items() if not _is_utf8(line)]
    where = at(bad[0] if bad else 1)
    sample = b"\n".join(lines.values())
    readings = _readings(sample)
    best = [r for r in readings if r.misfits <= min(_MOST_MISFITS, 2 * readings[0].misfits)]
    if len(best) > 1:
        best = _by_statistics(best, sample)

    # Short lines of other scripts are valid UTF-8 by chance; Latin ones hardly ever are.
    by_chance = len(lines) // 4 if best and best[0].encoding not in spelling.LATIN else 0
    if len(lines) - len(bad) > by_chance:
        good = min(lines.keys() - set(bad))
        raise CodePageError(
            f"{where}: the line is not valid utf-8, though other lines are (line {good}); "
            f"correct it, or name the file's encoding with --encoding{_choices(best)}"
        )
    if len(best) == 1:
        encoding = best[0].encoding
        return encoding, (
            f"read as {encoding}, which gives {quoted(best[0].words[0])}; "
            "if that is wrong, publish again with --encoding"
        )
    choices = _choices(best or readings)
    raise CodePageError(
        f"{where}: the text is not UTF-8 and its code page cannot be told; save the file as "
        f"UTF-8 or name its encoding with --encoding{choices}"
    )


def _lines_beyond_ascii(blocks: Iterable[bytes]) -> dict[int, bytes]:
    """The first lines that hold evidence, by number, however deep in the file they are."""
    found: dict[int, bytes] = {}
    number, size, rest = 0, 0, b""
    for block in blocks:
        *lines, rest = (rest + block).splitlines(keepends=True)
        for line in lines:
            number += 1
            if not line.isascii():
                found[number] = _evidence(line)
                size += len(found[number])
                if size > _SAMPLE_BYTES:
                    return found
        if len(rest) > MIB:
            if not rest.isascii():
                break
            rest = rest[-KIB:]
    if not rest.isascii():
        found[number + 1] = _evidence(rest)
    return found


def _evidence(line: bytes) -> bytes:
    if len(line) <= _SAMPLE_BYTES:
        return line.rstrip(b"\r\n")
    return b" ".join(word for word in line.split() if not word.isascii())


def _is_utf8(line: bytes) -> bool:
    try:
        line.decode()
    except UnicodeDecodeError:
        return False
    return True


def _readings(sample: bytes) -> list[_Reading]:
    """The distinct ways to read `sample`, best spelled first."""
    by_text: dict[str, _Reading] = {}
    for encoding in spelling.ENCODINGS:
        try:
            text = sample.decode(encoding)
        except UnicodeDecodeError:
            continue
        words = spelling.words(text)
        misfits = sum(not spelling.fits(word, encoding) for word in words) / max(len(words), 1)
        if text not in by_text or misfits < by_text[text].misfits:
            by_text[text] = _Reading(encoding, words or [text], misfits)
    return sorted(by_text.values(), key=lambda reading: reading.misfits)


def _by_statistics(readings: list[_Reading], sample: bytes) -> list[_Reading]:
    """The one reading that charset-normalizer clearly prefers, or else all of them."""
    # Hangul fills part of the Chinese range, which Chinese text would soon leave.
    for reading in readings:
        if reading.encoding == "cp949" and len(set("".join(reading.words))) >= _ENOUGH_HANGUL:
            rivals = [r for r in readings if r.encoding not in ("gbk", "cp950", "cp874")]
            if len(rivals) == 1:
                return rivals
    if sum(byte > 127 for byte in sample) < _ENOUGH_LETTERS:
        return readings
    scores = {}
    for reading in readings:
        words = " ".join(reading.words).encode(reading.encoding, "ignore")
        match = charset_normalizer.from_bytes(words, cp_isolation=[reading.encoding]).best()
        scores[reading.encoding] = -1.0 if match is None else match.coherence - match.chaos
    first, second, *_ = sorted(readings, key=lambda reading: -scores[reading.encoding])
    clear = scores[first.encoding] >= max(scores[second.encoding], 0) + _LEAD
    return [first] if clear else readings


def _choices(readings: list[_Reading]) -> str:
    """The likeliest readings, each with a word that sets it apart."""
    readings = readings[:3]
    if not readings:
        return ""
    shared = set.intersection(*(set(reading.words) for reading in readings))
    examples = [next((w for w in r.words if w not in shared), r.words[0]) for r in readings]
    pairs = zip(readings, examples, strict=True)
    return " (" + ", ".join(f"{r.encoding} gives {quoted(word)}" for r, word in pairs) + ")"
