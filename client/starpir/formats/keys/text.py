"""Keys that are compared as text."""

import unicodedata

from starpir import limits
from starpir.formats.keys.grammar import by_equality

# Unicode's White_Space, spelled out because languages disagree on what to trim.
_SPACE = (
    "\t\n\v\f\r \x85\xa0\u1680\u2000\u2001\u2002\u2003\u2004\u2005\u2006\u2007\u2008\u2009"
    "\u200a\u2028\u2029\u202f\u205f\u3000"
)


def trim(key: str) -> str:
    return key.strip(_SPACE)


def normalise(key: str, ignore_case: bool) -> str:
    """The form in which text keys are hashed and compared."""
    key = key.strip(_SPACE)
    if ignore_case:
        key = unicodedata.normalize("NFD", key).casefold()
    return unicodedata.normalize("NFC", key)


def _label(normalised: str) -> str:
    """A key that no table can hold is looked up as the empty one, which matches nothing."""
    return normalised if len(normalised.encode()) <= limits.MAX_LABEL_BYTES else ""


GRAMMAR = by_equality(_label)
