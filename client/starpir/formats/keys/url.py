"""URLs, under the syntax- and scheme-based normalisation of RFC 3986, section 6.2."""

import re
import urllib.parse

from starpir import limits
from starpir.errors import InvalidKeyError
from starpir.formats.keys import domain, ip
from starpir.formats.keys.grammar import by_equality

_URL = re.compile(
    r"(?P<scheme>[A-Za-z][A-Za-z0-9+.-]*)://(?:(?P<user>[^/?#]*)@)?"
    r"(?P<host>\[[^/?#@\]]*\]|[^/?#@:]*)(?::(?P<port>[0-9]*))?"
    r"(?P<path>/[^?#]*)?(?P<query>\?[^#]*)?(?:#.*)?",
    re.DOTALL,
)
# An escape, or a character that a URL may hold only as one.
_ESCAPE = re.compile(r"%([0-9A-Fa-f]{2})|[^A-Za-z0-9._~:/?\[\]@!$&'()*+,;=-]")
_UNRESERVED = re.compile("[A-Za-z0-9._~-]")
_DEFAULT_PORTS = {"http": "80", "https": "443", "ws": "80", "wss": "443", "ftp": "21"}


def canonical(text: str) -> str:
    if len(text.encode()) > limits.MAX_KEY_BYTES or not (url := _URL.fullmatch(text)):
        raise _invalid()
    scheme = url["scheme"].lower()
    user = f"{_escaped(url['user'])}@" if url["user"] else ""
    port = url["port"] and (url["port"].lstrip("0") or "0")
    port = f":{port}" if port and port != _DEFAULT_PORTS.get(scheme) else ""
    path = _without_dots(_escaped(url["path"] or "/"))
    return f"{scheme}://{user}{_host(url['host'])}{port}{path}{_escaped(url['query'] or '')}"


def _host(host: str) -> str:
    try:
        if host.startswith("["):
            return f"[{ip.address(host)[1]:x}]"
        return domain.canonical(urllib.parse.unquote(host, errors="strict"))
    except (InvalidKeyError, UnicodeDecodeError):
        raise _invalid() from None


def _escaped(text: str) -> str:
    def respell(match: re.Match[str]) -> str:
        if not match[1]:
            return "".join(f"%{byte:02X}" for byte in match[0].encode())
        character = chr(int(match[1], 16))
        return character if _UNRESERVED.fullmatch(character) else match[0].upper()

    return _ESCAPE.sub(respell, text)


def _without_dots(path: str) -> str:
    segments = path.split("/")[1:]
    kept: list[str] = []
    for segment in segments:
        if segment == "..":
            del kept[-1:]
        elif segment != ".":
            kept.append(segment)
    if segments[-1] in (".", ".."):
        kept.append("")
    return "/" + "/".join(kept)


def _invalid() -> InvalidKeyError:
    return InvalidKeyError(
        "it is not a URL with a scheme and a host: write one such as https://bad.example/login"
    )


GRAMMAR = by_equality(canonical)
