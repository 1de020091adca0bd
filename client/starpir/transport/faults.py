"""Why a call failed, in words that a user can act on."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto

import grpc

from starpir import text
from starpir.errors import DeniedError, Error, UnavailableError


class Cause(Enum):
    DOWN = auto()  # unreachable or busy: the same request may work in a moment
    LATE = auto()
    DENIED = auto()
    GONE = auto()  # the server lacks that dataset or version
    REFUSED = auto()
    WRONG = auto()  # it sent what no honest server would


@dataclass(frozen=True)
class Fault:
    cause: Cause
    reason: str


class VersionGoneError(UnavailableError):
    """`lacking` of the nodes that failed do not have the version, so another may do."""

    def __init__(self, message: str, lacking: int = 0) -> None:
        super().__init__(message)
        self.lacking = lacking


LATE = Fault(Cause.LATE, "no answer in time")
CUT_OFF = Fault(Cause.DOWN, "the connection was closed")
UNREACHABLE = Fault(Cause.DOWN, "connection refused")

_CAUSES = {
    grpc.StatusCode.UNAVAILABLE: Cause.DOWN,
    grpc.StatusCode.RESOURCE_EXHAUSTED: Cause.DOWN,
    grpc.StatusCode.CANCELLED: Cause.DOWN,
    # What grpcio makes of a connection that breaks during a write.
    grpc.StatusCode.INTERNAL: Cause.DOWN,
    grpc.StatusCode.PERMISSION_DENIED: Cause.DENIED,
    grpc.StatusCode.UNAUTHENTICATED: Cause.DENIED,
    grpc.StatusCode.NOT_FOUND: Cause.GONE,
}
# Fragments of the transport's own messages, most specific first.
_TRANSPORT = (
    ("certificate has expired", "its certificate has expired, or this clock is ahead"),
    ("certificate is not yet valid", "its certificate is not valid yet; check both clocks"),
    ("certificate_verify_failed", "its certificate is not from the CA trusted for it"),
    ("verification check failed", "its certificate names another server"),
    ("connection refused", UNREACHABLE.reason),
    ("socket closed", "it closed the connection: it stopped, or does not accept our certificate"),
    ("error from core", "the connection broke"),
    ("executebatcherror", "the connection broke"),
)


def connection_failed(error: grpc.aio.AioRpcError) -> bool:
    """Our servers answer in sentences, so any other word of being down is the transport's."""
    return _CAUSES.get(error.code()) is Cause.DOWN and not (error.details() or "").endswith(".")


def fault_of(error: grpc.aio.AioRpcError) -> Fault:
    code, details = error.code(), error.details() or error.code().name
    if code is grpc.StatusCode.DEADLINE_EXCEEDED:
        return LATE
    if code is grpc.StatusCode.RESOURCE_EXHAUSTED and "larger than max" in details:
        return Fault(Cause.REFUSED, "a message was over the size limit")
    if code is grpc.StatusCode.UNIMPLEMENTED:
        return Fault(Cause.REFUSED, "it lacks this call. Upgrade it to this release")
    cause = _CAUSES.get(code, Cause.REFUSED)
    if connection_failed(error):
        details = next((say for part, say in _TRANSPORT if part in details.lower()), details)
    return Fault(cause, text.printable(details, 400).rstrip("."))


def count(faults: Mapping[int, Fault], cause: Cause) -> int:
    return sum(fault.cause is cause for fault in faults.values())


def summary(faults: Mapping[int, Fault]) -> str:
    by_reason = defaultdict(list)
    for number in sorted(faults):
        by_reason[faults[number].reason].append(number)
    return "; ".join(f"{text.nodes(which)}: {why}" for why, which in by_reason.items())


def too_many(faults: Mapping[int, Fault], what: str, spare: int) -> Error:
    """The error for `what` having failed. It takes over `spare` nodes to make it a refusal."""
    denied = {number: each for number, each in faults.items() if each.cause is Cause.DENIED}
    if len(denied) > spare:
        return DeniedError(f"Not allowed ({summary(denied)}).")
    message = f"{what} ({summary(faults)})." if faults else f"{what}."
    message += " See `starpir status --probe`"
    message += ", or raise the timeout." if count(faults, Cause.LATE) else "."
    if lacking := count(faults, Cause.GONE):
        return VersionGoneError(message, lacking)
    return UnavailableError(message)
