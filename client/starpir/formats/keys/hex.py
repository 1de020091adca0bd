"""Hashes, MAC prefixes and other hexadecimal keys. Leading zeros count."""

import re

from starpir import limits
from starpir.errors import InvalidKeyError
from starpir.formats.keys.grammar import by_equality

_SEPARATORS = str.maketrans("", "", ":-. ")
_DIGITS = re.compile("(?:0[xX])?([0-9A-Fa-f]+)")


def canonical(text: str) -> str:
    match = _DIGITS.fullmatch(text.translate(_SEPARATORS))
    if not match or len(match[1]) > limits.MAX_KEY_BYTES:
        raise InvalidKeyError(
            "it is not hexadecimal: use 0-9 and a-f, with colons, hyphens, dots or spaces at most"
        )
    return match[1].lower()


GRAMMAR = by_equality(canonical)
