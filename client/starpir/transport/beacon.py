"""Calls the beacon, whichever of its replicas is up."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence
from datetime import UTC, datetime
from typing import TypeVar

import grpc

from starpir.config.identity import BEACON
from starpir.errors import (
    DeniedError,
    Error,
    FormatError,
    InputError,
    NotFoundError,
    QuotaError,
    UnavailableError,
)
from starpir.transport import calls
from starpir.transport.channels import Channels
from starpir.transport.faults import CUT_OFF, LATE, UNREACHABLE, Cause, Fault, fault_of

Reply = TypeVar("Reply")

RENEWS_TRAILER = "starpir-renews-unix"

_PAUSES = (0.0, 0.05, 0.25)
_ATTEMPT_SECONDS = 5.0


class BeaconCaller:
    """Every call to the beacon is safe to repeat: a ticket is charged once, a mask is fixed."""

    def __init__(self, channels: Channels, addresses: Sequence[str] = ()) -> None:
        """Without `addresses`, those of the cluster's description."""
        self._addresses = addresses
        self._channels = channels
        self._preferred = 0

    @property
    def preferred(self) -> str:
        """The address that the next call tries first."""
        addresses = self._all()
        return addresses[self._preferred % len(addresses)]

    def _all(self) -> Sequence[str]:
        return self._addresses or self._channels.party.description.beacon.addresses

    async def call(
        self,
        attempt: Callable[[str, float], Awaitable[Reply]],
        deadline: calls.Deadline,
        work_seconds: float = 0,
    ) -> Reply:
        """Runs `attempt(address, timeout)` on one replica after another."""
        patience = _ATTEMPT_SECONDS + work_seconds
        addresses = self._all()
        fault, started = LATE, time.monotonic()
        for pause in _PAUSES:
            if pause:
                await asyncio.sleep(min(pause, deadline.left))
            for turn in range(self._preferred, self._preferred + len(addresses)):
                if not deadline.left:
                    raise _unavailable(fault)
                address = addresses[turn % len(addresses)]
                try:
                    result = await attempt(address, min(patience, deadline.left))
                except grpc.aio.AioRpcError as error:
                    latest = fault_of(error)
                    if refusal := _refusal(error, latest):
                        raise refusal from None
                    if latest is LATE:
                        self._channels.redial(address, BEACON, started)
                    # A replica that is up has more to tell than one that is not.
                    if fault is LATE or latest != UNREACHABLE:
                        fault = latest
                except asyncio.CancelledError:
                    if not calls.cut_off():
                        raise
                    fault = CUT_OFF
                except TimeoutError:
                    self._channels.redial(address, BEACON, started)
                    fault = LATE
                except FormatError as error:
                    raise _unavailable(Fault(Cause.WRONG, str(error))) from None
                else:
                    self._preferred = turn % len(addresses)
                    return result
        raise _unavailable(fault)


def _refusal(error: grpc.aio.AioRpcError, fault: Fault) -> Error | None:
    """The error for an answer that another replica would also give."""
    renews = (error.trailing_metadata() or grpc.aio.Metadata()).get(RENEWS_TRAILER)
    if isinstance(renews, str) and renews.isdecimal() and len(renews) < 12:
        return QuotaError(f"{fault.reason}.", datetime.fromtimestamp(int(renews), UTC))
    if fault.cause is Cause.DENIED:
        return DeniedError(f"Not allowed: {fault.reason}.")
    if fault.cause is Cause.GONE:
        return NotFoundError(f"{fault.reason}.")
    if error.code() is grpc.StatusCode.INVALID_ARGUMENT:
        return InputError(f"The beacon refused the request: {fault.reason}.")
    return None if fault.cause in (Cause.DOWN, Cause.LATE) else _unavailable(fault)


def _unavailable(fault: Fault) -> UnavailableError:
    return UnavailableError(
        f"The beacon is unavailable ({fault.reason}). Try again, or ask the owner to check it."
    )
