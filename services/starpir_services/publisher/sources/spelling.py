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
_BALTIC = (_GERMAN, "[čėšūž]|[ąęų]$|^[ąį]|į$", "[čšžļņ]|[āēīū](?![aeo])|[ģķ](?=[eiēī])", "[äöõüšž]")


def _latin(*languages: str) -> re.Pattern[str]:
    return re.compile("|".join(f"(?:[a-z]|{letters})+" for letters in map(_once, languages)))


def _once(letters: str) -> str:
    # An atomic group, or a letter that two rules allow would make failure exponential.
    return f"(?>{letters})"


_CYRILLIC = re.compile("(?![ьъы])(?:[а-яё]+|[а-щьюяєіїґ]+)")
_HAN = "\u4e00-\u9fff\u3000-\u303f\uff01-\uff5e"

WORDS = {
    "cp1252": _latin(*_WESTERN),
    "cp1250": _latin(*_CENTRAL),
    "cp1254": _latin(_GERMAN, "[çıöşüâ\u0307]|(?<=[aeıioöuü])ğ"),
    "cp1257": _latin(*_BALTIC),
    "cp1251": _CYRILLIC,
    "cp1253": re.compile("(?:[ΐά-ρσ-ώ]*[ΐά-ώ])"),
    "cp1255": re.compile("[אבגדהוזחטיכלמנסעפצקרשת]+[ךםןףץ]?"),
    "cp1256": re.compile("[\u060c\u061f\u0621-\u0652پچژکگ]+"),
    "cp874": re.compile("[\u0e01-\u0e2e\u0e40-\u0e44][\u0e01-\u0e4e]+"),
    "cp932": re.compile(f"[\u3041-\u30ff{_HAN}]+"),
    "gbk": re.compile(f"[{_HAN}]+"),
    "cp950": re.compile(f"[{_HAN}]+"),
    "cp949": re.compile("[\uac00-\ud7a3]+"),
    # Not from Windows, but their text would pass for that of cp1250 and cp1251.
    "iso8859-2": _latin(*_CENTRAL),
    "koi8-r": _CYRILLIC,
}
LATIN = ("cp1252", "cp1250", "cp1254", "cp1257", "iso8859-2")

_TOKEN = re.compile("[A-Za-z\x80-\x9f\xa1-\u2012\u2015-\u2017\u201a\u201f-\uffff]+")
_SIGNS = re.compile("[€£¥§©®™°±×÷·•…«»½¼¾]+|[°µ][A-Za-z]?|[a-z]{1,2}[²³]|[Nn]?[ºª°]|[àáåèéí]")


def words(text: str) -> list[str]:
    """The distinct words of `text` that are not ASCII."""
    return [word for word in dict.fromkeys(_TOKEN.findall(text)) if not word.isascii()]


def fits(word: str, encoding: str) -> bool:
    if _SIGNS.fullmatch(word):
        return True
    word = word.lstrip("«¿¡").rstrip("»®™©…")
    if word.isascii():
        return True
    if encoding in LATIN and (len(word) < 2 or re.search("[^A-Za-z]{5}|^[^A-Za-z]+$", word)):
        return False
    tail = word[1:].replace("ß", "")
    if tail != tail.lower() and word.replace("ß", "") != word.replace("ß", "").upper():
        return False
    return WORDS[encoding].fullmatch(word.lower()) is not None
