"""Bounds the work in progress and its memory, and shares both fairly among callers."""

import asyncio
import contextlib
from collections import Counter
from collections.abc import AsyncIterator
from dataclasses import dataclass

from starpir import limits
from starpir.errors import BusyError, InputError
from starpir.text import byte_size
from starpir_services.runtime.config import Capacity

_QUEUE_SECONDS = 30


@dataclass(eq=False)
class _Waiter:
    caller: str
    cost: int
    admitted: asyncio.Future[bool]


class AdmissionQueue:
    """With `shared`, one caller may hold only half, so that a newcomer always finds room."""

    def __init__(self, capacity: Capacity, shared: bool = True) -> None:
        self._capacity = capacity
        self._memory = capacity.memory_mib * limits.MIB
        self._parts = 2 if shared else 1
        self._calls: Counter[str] = Counter()
        self._bytes: Counter[str] = Counter()
        self._waiting: list[_Waiter] = []

    @property
    def active(self) -> int:
        return self._calls.total()

    @property
    def queued(self) -> int:
        return len(self._waiting)

    @contextlib.asynccontextmanager
    async def admit(self, caller: str, cost: int) -> AsyncIterator[None]:
        """Holds one place and `cost` bytes for the block."""
        if cost > self._memory:
            raise InputError(
                f"The request needs {byte_size(cost)} of memory, and this server allows "
                f"{byte_size(self._memory)}. Ask for fewer items at once."
            )
        waiter = _Waiter(caller, cost, asyncio.get_running_loop().create_future())
        self._waiting.append(waiter)
        self._promote()
        self._shed()
        try:
            if not waiter.admitted.done():
                await asyncio.wait([waiter.admitted], timeout=_QUEUE_SECONDS)
            if not _was_admitted(waiter):
                raise BusyError("The server is at its limit of requests. Try again shortly.")
            yield
        finally:
            if _was_admitted(waiter):
                self._calls[caller] -= 1
                self._bytes[caller] -= cost
                if not self._calls[caller]:
                    del self._calls[caller], self._bytes[caller]
            elif waiter in self._waiting:
                self._waiting.remove(waiter)
            self._promote()

    def _promote(self) -> None:
        """Admits waiters, those whose callers hold least first."""
        while self._waiting and self.active < self._capacity.active:
            eligible = [waiter for waiter in self._waiting if self._within_share(waiter)]
            best = min(eligible, key=lambda waiter: self._calls[waiter.caller], default=None)
            # Smaller requests do not overtake one that waits for memory, or it could starve.
            if best is None or self._bytes.total() + best.cost > self._memory:
                return
            self._waiting.remove(best)
            self._calls[best.caller] += 1
            self._bytes[best.caller] += best.cost
            best.admitted.set_result(True)

    def _within_share(self, waiter: _Waiter) -> bool:
        calls = self._calls[waiter.caller]
        return not calls or (
            calls < self._capacity.active // self._parts
            and self._bytes[waiter.caller] + waiter.cost <= self._memory // self._parts
        )

    def _shed(self) -> None:
        """Refuses the latest request of the caller with the most in the queue."""
        if len(self._waiting) > self._capacity.queued:
            queued = Counter(waiter.caller for waiter in self._waiting)
            victim = max(reversed(self._waiting), key=lambda waiter: queued[waiter.caller])
            self._waiting.remove(victim)
            victim.admitted.set_result(False)


def _was_admitted(waiter: _Waiter) -> bool:
    return waiter.admitted.done() and waiter.admitted.result()
