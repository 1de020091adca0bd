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
class Place:
    """One request's place in a queue, and the bytes that it holds there."""

    queue: "AdmissionQueue"
    caller: str
    cost: int
    admitted: asyncio.Future[bool]

    def resize(self, cost: int) -> None:
        """Does not wait. Growing past the limit holds up the caller's later requests instead."""
        self.queue._resize(self, cost)

    def leave(self) -> None:
        self.queue._leave(self)


class AdmissionQueue:
    """One caller may hold one of `parts` equal parts, so that a newcomer finds room."""

    def __init__(self, capacity: Capacity, parts: int = 2) -> None:
        self._capacity = capacity
        self._memory = capacity.memory_mib * limits.MIB
        self._parts = parts
        self._calls: Counter[str] = Counter()
        self._bytes: Counter[str] = Counter()
        self._waiting: list[Place] = []
        self._holding: set[Place] = set()

    @property
    def active(self) -> int:
        return len(self._holding)

    @property
    def queued(self) -> int:
        return len(self._waiting)

    @contextlib.asynccontextmanager
    async def admit(self, caller: str, cost: int) -> AsyncIterator[None]:
        """Holds one place and `cost` bytes for the block."""
        place = await self.enter(caller, cost)
        try:
            yield
        finally:
            place.leave()

    async def enter(self, caller: str, cost: int) -> Place:
        """The place is held until it is left."""
        if cost > self._memory:
            raise InputError(
                f"The request needs {byte_size(cost)} of memory, and this server allows "
                f"{byte_size(self._memory)}. Ask for fewer items at once."
            )
        place = Place(self, caller, cost, asyncio.get_running_loop().create_future())
        self._waiting.append(place)
        self._promote()
        self._shed()
        try:
            if not place.admitted.done():
                await asyncio.wait([place.admitted], timeout=_QUEUE_SECONDS)
            if place not in self._holding:
                raise BusyError("The server is at its limit of requests. Try again shortly.")
        except BaseException:
            place.leave()
            raise
        return place

    def _resize(self, place: Place, cost: int) -> None:
        if place in self._holding:
            self._bytes[place.caller] += cost - place.cost
            place.cost = cost
            self._promote()

    def _leave(self, place: Place) -> None:
        if place in self._holding:
            self._holding.remove(place)
            self._calls[place.caller] -= 1
            self._bytes[place.caller] -= place.cost
            if not self._calls[place.caller]:
                del self._calls[place.caller], self._bytes[place.caller]
        elif place in self._waiting:
            self._waiting.remove(place)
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
            self._holding.add(best)
            self._calls[best.caller] += 1
            self._bytes[best.caller] += best.cost
            best.admitted.set_result(True)

    def _within_share(self, waiter: Place) -> bool:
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
