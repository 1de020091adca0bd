"""Telephone numbers with their country code. No country is ever guessed."""

import re
import unicodedata

from starpir import limits
from starpir.errors import InvalidKeyError
from starpir.formats.keys.grammar import by_equality

# E.164 allows 15 digits.
_NUMBER = re.compile(r"(?:\+|00)?([1-9][0-9]{2,14})")
# In a list these stand for any digit, or begin an extension.
_MEANINGFUL = "*#?"
# What a spreadsheet makes of a number; its last zero is no digit of it.
_FLOAT = re.compile(r"[0-9]{6,}[.,]0{1,2}")


def canonical(text: str) -> str:
    if len(text) > limits.MAX_KEY_BYTES:
        raise _invalid()
    text = unicodedata.normalize("NFKC", text)
    if _FLOAT.fullmatch(text):
        raise InvalidKeyError("it is a decimal fraction: format phone numbers as text")
    text = text[4:] if text[:4].lower() == "tel:" else text
    # The trunk prefix of "+44 (0)20 ..." is dialled only within the country.
    match = _NUMBER.fullmatch("".join(map(_significant, text.replace("(0)", ""))))
    if not match or text.startswith("(0)"):
        raise _invalid()
    return match[1]


def _significant(character: str) -> str:
    category = unicodedata.category(character)
    if category == "Nd":
        return str(unicodedata.decimal(character))
    # Cf covers the direction marks that come with a number copied from a phone.
    ignored = category[0] in "PZ" or category == "Cf" or character in "\t~\u2212"
    return "" if ignored and character not in _MEANINGFUL else character


def _invalid() -> InvalidKeyError:
    return InvalidKeyError(
        "it is not a phone number with its country code: write 3 to 15 digits, as in "
        "+1 202 555 0143"
    )


GRAMMAR = by_equality(canonical)
