"""The SDK's results and the gateway's failures as HTTP replies."""

import json
import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

import grpc

from starpir import limits
from starpir.errors import InvalidKeyError
from starpir.results import Lookup, Report, Retrieval
from starpir.transport.beacon import RENEWS_TRAILER
from starpir_services.gateway.calls import Failure

_Code = grpc.StatusCode

JSON = "application/json"
BYTES = "application/octet-stream"
REPORT_HEADER = "Starpir-Report"
STATUSES = {
    _Code.INVALID_ARGUMENT: 400,
    _Code.PERMISSION_DENIED: 403,
    _Code.NOT_FOUND: 404,
    _Code.RESOURCE_EXHAUSTED: 429,
    # It is the gateway that needs attention, not the request.
    _Code.FAILED_PRECONDITION: 500,
    _Code.INTERNAL: 500,
    _Code.DATA_LOSS: 502,
    _Code.UNAVAILABLE: 503,
    _Code.DEADLINE_EXCEEDED: 504,
}


@dataclass(frozen=True)
class Reply:
    """Whatever can fail has been done, so that `status` is true of all the pieces."""

    status: int
    pieces: Iterable[bytes]
    headers: dict[str, str] = field(default_factory=dict)


# Opens a result, which takes a time that depends on it.
Opening = Callable[[], Reply]


def document(value: object, status: int = 200, headers: dict[str, str] | None = None) -> Reply:
    return Reply(status, _encoded(value), {"Content-Type": JSON, **(headers or {})})


def item(retrieval: Retrieval) -> Reply:
    # This pass also finds a sealed item that does not open, while a status can still say so.
    length = sum(map(len, retrieval.chunks()))
    headers = {"Content-Type": BYTES, "Content-Length": str(length), **_report(retrieval.report)}
    return Reply(200, map(bytes, retrieval.chunks()), headers)


def rows(lookup: Lookup) -> Reply:
    """An invalid key fails the call, as a caller could read a missing entry as "absent"."""
    return document(lookup.require_valid(), headers=_report(lookup.report))


def failed(failure: Failure, status: int | None = None) -> Reply:
    error: dict[str, object] = {"code": failure.code.name, "message": failure.message}
    if isinstance(failure.error, InvalidKeyError):
        error |= {"invalid": failure.error.invalid, "rows": failure.error.rows}
    headers = {}
    if renews := failure.renews:
        wait = max(0, math.ceil(renews - time.time()))
        headers = {"Retry-After": str(wait), RENEWS_TRAILER.title(): f"{renews:.0f}"}
    return document({"error": error}, status or STATUSES[failure.code], headers)


def _report(report: Report) -> dict[str, str]:
    """Without the nodes' own words, which could outgrow a header."""
    fields = {name: value for name, value in report.as_dict().items() if name != "faults"}
    return {REPORT_HEADER: json.dumps(fields)}


def _encoded(value: object) -> Iterator[bytes]:
    """In pieces, as many keys can share the same large rows. ASCII, as the commands print it."""
    parts: list[str] = []
    size = 0
    for part in json.JSONEncoder().iterencode(value):
        parts.append(part)
        size += len(part)
        if size >= limits.CHUNK_BYTES:
            data = "".join(parts).encode()
            step = limits.CHUNK_BYTES
            yield from (data[start : start + step] for start in range(0, size, step))
            parts, size = [], 0
    yield "".join([*parts, "\n"]).encode()
