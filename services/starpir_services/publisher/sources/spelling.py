"""Judges whether decoded text is spelled like the languages that its code page serves.

Statistics of letters need paragraphs. A table may hold three accented names, and those can
often be told by their letters' neighbours: "Peña" is Spanish, while "Peńa" is not Polish.
"""

import re

_VOWEL = "[aeiouyáéíóúýěůąęäô]"

_GERMAN = "[äöüßé]"
_WESTERN = (
    _GERMAN,
    "[âéêëîïôûüœ]|ç(?=[aouâ])|[àù]$|è(?![aiouy])",
    "[áéíóúü]|ñ(?=[aeiouáéíóú])",
    "[áâéêíóôú]|ç(?=[aouãõáú])|ã(?=[eos]|$)|õ(?=e)",
    "[àèéìòù]$|[àèòéíóúïü](?=[a-z]|$)",
    "[æøåé]",
    "[åäöé]",
    "[áéíóúýæö]|^þ|(?<=.)ð",
)
_CENTRAL = (
    _GERMAN,
    f"[áčďéíňóšťúýž]|(?<=[bdfmnptv])ě|(?<=.)ů|ř(?={_VOWEL})|(?<={_VOWEL})ř",
    "[áäčďéíľňóôšťúýž]",
    f"[łóż]|(?<=.)[ąę]|[ćńśź](?!{_VOWEL})",
    "[áéíóöőúüű]",
    "[čćđšž]",
    "[âîşţ]|ă(?![oe])",
)
_BALTIC = (
    _GERMAN,
    "[čėšūž]|[ąęįų](?![aeiouy])",
    "[čšžļņ]|[āēīū](?![aeo])|[ģķ](?=[eiuēīāū])",
    "[äöõüšž]",
)


def _latin(*languages: str) -> re.Pattern[str]:
    return re.compile("|".join(f"(?:[a-z]|{letters})+" for letters in map(_once, languages)))


def _once(letters: str) -> str:
    # An atomic group, or a letter that two rules allow would make failure exponential.
    return f"(?>{letters})"


_CYRILLIC = re.compile("(?![ьъы])(?=.{1,3}$|.*[аеёиоуыэюяєії])(?:[а-яё]+|[а-щьюяєіїґ]+)")

_WORDS = {
    "cp1252": _latin(*_WESTERN),
    "cp1250": _latin(*_CENTRAL),
    "cp1254": _latin(_GERMAN, "[çıöşüâ\u0307]|(?<=[aeıioöuü])ğ"),
    "cp1257": _latin(*_BALTIC),
    "cp1258": _latin("[àáâèéêíóôùúư]|ă(?![oe])|ơ(?!e)|^đ|(?<=[aăâeêioôơuưy])[\u0300-\u0323]"),
    "cp1251": _CYRILLIC,
    "cp1253": re.compile("[ΐά-ρσ-ώ]*[ΐά-ώ]"),
    "cp1255": re.compile("(?:[אבגדהוזחטיכלמנסעפצקרשת\u05b0-\u05c3׳״]|[ךםןףץ](?![א-ת]))+"),
    "cp1256": re.compile("[\u060c\u061f\u0621-\u0652پچژکگ]+"),
    "cp874": re.compile("[\u0e01-\u0e2e\u0e40-\u0e44][\u0e01-\u0e4e]+"),
    # Not from Windows, but their text would pass for that of cp1250 and cp1251.
    "iso8859-2": _latin(*_CENTRAL),
    "koi8-r": _CYRILLIC,
}
LATIN = ("cp1252", "cp1250", "cp1254", "cp1257", "cp1258", "iso8859-2")

# The codes of each double-byte page's punctuation and everyday characters.
_EVERYDAY = {
    "cp932": re.compile(rb"[\x81-\x83\x88-\x98]."),
    "gbk": re.compile(rb"[\xa1\xa3\xb0-\xd7][\xa1-\xfe]"),
    "cp950": re.compile(rb"[\xa1\xa4-\xc6]."),
    "cp949": re.compile(rb"[\xa1\xb0-\xc8][\xa1-\xfe]"),
}
ENCODINGS = (*_WORDS, *_EVERYDAY)

_TOKEN = re.compile("[A-Za-z\x80-\x9f\xa1-\u2012\u2015-\u2017\u201a\u201f-\uffff]+")
_SIGNS = re.compile("[€£¥§©®™°±×÷·•…«»½¼¾]+|[°µ][A-Za-z]?|[a-z]{1,2}[²³]|[Nn]?[ºª°]|[àáåèéí]")


def words(text: str) -> list[str]:
    """The distinct words of `text` that are not ASCII."""
    return [word for word in dict.fromkeys(_TOKEN.findall(text)) if not word.isascii()]


def fits(word: str, encoding: str) -> bool:
    if _SIGNS.fullmatch(word):
        return True
    word = word.lstrip("«»¿¡…").rstrip("«»®™©…")
    if word.isascii():
        return True
    if encoding in _EVERYDAY:
        return _is_everyday(word, encoding)
    if encoding in LATIN and (len(word) < 2 or re.search("[^A-Za-z]{5}|^[^A-Za-z]+$", word)):
        return False
    # A Greek word of any length carries an accent, unless it is in capitals.
    if encoding == "cp1253" and re.fullmatch("[α-ω]{5,}", word):
        return False
    tail = word[1:].replace("ß", "")
    if tail != tail.lower() and word.replace("ß", "") != word.replace("ß", "").upper():
        return False
    return _WORDS[encoding].fullmatch(word.lower()) is not None


def _is_everyday(word: str, encoding: str) -> bool:
    codes = [letter.encode(encoding, "replace") for letter in word if not letter.isascii()]
    # One such character among Latin letters is an accent that has swallowed its neighbour.
    if len(word) > len(codes) and not re.search("[^A-Za-z]{2}", word):
        return False
    return sum(not _EVERYDAY[encoding].fullmatch(code) for code in codes) <= len(codes) // 8
