"""Keeps web pages from calling the gateway, and keys out of URLs.

A page on any site can make its visitor's browser send requests to loopback. It cannot remove
`Origin` or `Sec-Fetch-Site`, choose `Host`, or send JSON without a preflight, which is refused.
"""

import re

from aiohttp import web

from starpir import limits
from starpir.errors import DeniedError, InputError
from starpir.text import byte_size
from starpir_services.gateway.http.replies import JSON
from starpir_services.gateway.tcp import is_loopback

_HOST = re.compile(r"(\[[^\]]*\]|[^:]*)(?::[0-9]{1,5})?")


class MediaTypeError(InputError):
    status = 415


class TooLargeError(InputError):
    status = 413


def check_caller(request: web.Request) -> None:
    headers = request.headers
    if "Origin" in headers or headers.get("Sec-Fetch-Site", "none") != "none":
        raise DeniedError(
            "A web page may not call the gateway. Call it from a program, with no Origin header."
        )
    # A page whose own name resolves to loopback sends that name. Over TLS it fails the handshake.
    host = _HOST.fullmatch(headers.get("Host", ""))
    if not request.secure and not (host and is_loopback(host[1])):
        raise DeniedError(
            "The Host header does not name loopback. Call the gateway as 127.0.0.1 or localhost."
        )
    if request.query_string:
        raise InputError(
            "The URL has a query. URLs get logged, so send keys and names in a JSON body."
        )


async def read_body(request: web.Request) -> bytes:
    if request.content_type != JSON or "Content-Encoding" in request.headers:
        raise MediaTypeError(
            f"The body must be uncompressed JSON. Add the header 'Content-Type: {JSON}'."
        )
    body = bytearray()
    while max(len(body), request.content_length or 0) <= limits.MAX_MESSAGE_BYTES:
        if not (part := await request.content.readany()):
            return bytes(body)
        body += part
    raise TooLargeError(
        f"The body is over {byte_size(limits.MAX_MESSAGE_BYTES)}. Send fewer keys at once."
    )
