"""What a caller's open calls may hold on a server before any work is admitted."""

import contextlib
from collections import Counter, defaultdict
from collections.abc import AsyncIterator, Callable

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
        self._open: Counter[Identity] = Counter()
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
        if self._open[caller] >= most:
            raise BusyError(f"One caller may have {most} calls open. Wait for some to end.")
        self._open[caller] += 1
        when_ended(lambda: self._close_call(caller))
        queue = self._clients if is_client else self._others[caller]
        place = await queue.enter(caller.name, limits.MAX_MESSAGE_BYTES)
        when_ended(place.leave)
        return place

    @contextlib.asynccontextmanager
    async def discarding(self, caller: Identity | None) -> AsyncIterator[None]:
        """A turn to read the rest of a refused call, which also takes memory."""
        async with self._discarding.admit(str(caller), limits.MAX_MESSAGE_BYTES):
            yield

    def _close_call(self, caller: Identity) -> None:
        self._open[caller] -= 1
        if not self._open[caller]:
            del self._open[caller]
