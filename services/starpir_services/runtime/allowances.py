"""What a caller's open calls may hold on a server before any work is admitted."""

from collections import defaultdict
from collections.abc import Callable

from starpir import limits
from starpir.config.identity import PUBLISHER, Identity, Role
from starpir.errors import BusyError
from starpir_services.runtime.admission import AdmissionQueue, Place
from starpir_services.runtime.config import Capacity

MAX_CALLS = 8192
MAX_CALLS_PER_CLIENT = 256
_MAX_CALLS_PER_SERVER = 512
_MESSAGES = Capacity(active=MAX_CALLS, queued=1024, memory_mib=256)
# One caller gets 32 MiB of those.
_MESSAGE_PARTS = 8
_DISCARDING = Capacity(active=16, queued=256)

WhenEnded = Callable[[Callable[[], None]], None]


class Allowances:
    """Counts each caller's open calls, and the bytes of their requests and single replies."""

    def __init__(self, own: Identity) -> None:
        self._open: dict[Identity, int] = {}
        self._clients = AdmissionQueue(_MESSAGES, _MESSAGE_PARTS)
        # Servers and the publisher each have their own, so that nobody can crowd them out.
        self._others = defaultdict[Identity, AdmissionQueue](
            lambda: AdmissionQueue(_MESSAGES, _MESSAGE_PARTS),
            {each: AdmissionQueue(_MESSAGES, parts=1) for each in (own, PUBLISHER)},
        )
        self._discarding = AdmissionQueue(_DISCARDING, parts=4)

    async def open_call(self, caller: Identity, when_ended: WhenEnded) -> Place:
        """Waits for room for the largest message, as its size is unknown until it is in memory.

        A call counts until its last reply has left, so a caller that never reads is bounded.
        """
        is_client = caller.role is Role.CLIENT
        most = MAX_CALLS_PER_CLIENT if is_client else _MAX_CALLS_PER_SERVER
        if (count := self._open.get(caller, 0)) >= most:
            raise BusyError(f"One caller may have {most} calls open. Wait for some to end.")
        self._open[caller] = count + 1
        place: Place | None = None

        def close() -> None:
            if count := self._open.pop(caller) - 1:
                self._open[caller] = count
            if place:
                place.leave()

        when_ended(close)
        queue = self._clients if is_client else self._others[caller]
        place = await queue.enter(caller.name, limits.MAX_MESSAGE_BYTES)
        return place

    async def turn_to_discard(self, caller: Identity | None) -> Place:
        """Reading the rest of a refused call also takes memory."""
        return await self._discarding.enter(str(caller), limits.MAX_MESSAGE_BYTES)
