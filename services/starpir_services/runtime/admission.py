"""Bounds the work in progress and its memory, and shares both fairly among callers."""

import asyncio
from collections import Counter
from dataclasses import dataclass

from starpir import limits
from starpir.errors import BusyError, InputError
from starpir.text import byte_size
from starpir_services.runtime.config import Capacity

_QUEUE_SECONDS = 30


@dataclass(eq=False, slots=True)
class Place:
    """One request's place in a queue, and the bytes that it holds there. `with` leaves it."""

    queue: "AdmissionQueue"
    caller: str
    cost: int

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        self.leave()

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
        self._calls: dict[str, int] = {}
        self._bytes: dict[str, int] = {}
        self._total_bytes = 0
        # Each with what wakes it, once it is admitted or refused.
        self._waiting: dict[Place, asyncio.Future[None]] = {}
        self._holding: set[Place] = set()

    @property
    def active(self) -> int:
        return len(self._holding)

    @property
    def queued(self) -> int:
        return len(self._waiting)

    async def enter(self, caller: str, cost: int) -> Place:
        """The place is held until it is left."""
        if cost > self._memory:
            raise InputError(
                f"The request needs {byte_size(cost)} of memory, and this server allows "
                f"{byte_size(self._memory)}. Ask for fewer items at once."
            )
        place = Place(self, caller, cost)
        if not self._waiting and self._within_share(place) and self._has_room(place):
            self._hold(place)
            return place
        decided = self._waiting[place] = asyncio.get_running_loop().create_future()
        self._promote()
        self._shed()
        try:
            if not decided.done():
                await asyncio.wait([decided], timeout=_QUEUE_SECONDS)
            if place not in self._holding:
                raise BusyError("The server is at its limit of requests. Try again shortly.")
        except BaseException:
            place.leave()
            raise
        return place

    def _hold(self, place: Place) -> None:
        self._holding.add(place)
        self._calls[place.caller] = self._calls.get(place.caller, 0) + 1
        self._bytes[place.caller] = self._bytes.get(place.caller, 0) + place.cost
        self._total_bytes += place.cost

    def _resize(self, place: Place, cost: int) -> None:
        if place in self._holding:
            self._bytes[place.caller] += cost - place.cost
            self._total_bytes += cost - place.cost
            place.cost = cost
            self._promote()

    def _leave(self, place: Place) -> None:
        if place in self._holding:
            self._holding.remove(place)
            self._calls[place.caller] -= 1
            self._bytes[place.caller] -= place.cost
            self._total_bytes -= place.cost
            if not self._calls[place.caller]:
                del self._calls[place.caller], self._bytes[place.caller]
        else:
            self._waiting.pop(place, None)
        self._promote()

    def _promote(self) -> None:
        """Admits waiters, those whose callers hold least first."""
        while self._waiting and self.active < self._capacity.active:
            eligible = [waiter for waiter in self._waiting if self._within_share(waiter)]
            best = min(eligible, key=lambda waiter: self._calls.get(waiter.caller, 0), default=None)
            # Smaller requests do not overtake one that waits for memory, or it could starve.
            if best is None or not self._has_room(best):
                return
            self._hold(best)
            self._waiting.pop(best).set_result(None)

    def _has_room(self, place: Place) -> bool:
        free = len(self._holding) < self._capacity.active
        return free and self._total_bytes + place.cost <= self._memory

    def _within_share(self, waiter: Place) -> bool:
        calls = self._calls.get(waiter.caller)
        return not calls or (
            calls < self._capacity.active // self._parts
            and self._bytes[waiter.caller] + waiter.cost <= self._memory // self._parts
        )

    def _shed(self) -> None:
        """Refuses the latest request of the caller with the most in the queue."""
        if len(self._waiting) > self._capacity.queued:
            queued = Counter(waiter.caller for waiter in self._waiting)
            victim = max(reversed(self._waiting), key=lambda waiter: queued[waiter.caller])
            self._waiting.pop(victim).set_result(None)
