"""Many alarms on one timer, for waits that nearly always end in time."""

import asyncio
import time
from collections.abc import Callable

Alarm = Callable[[], None]


class Alarms:
    """Each rings `seconds` after it was set, unless it is cleared."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        # The earliest comes first.
        self._due: dict[Alarm, float] = {}
        self._ticking = False

    def set(self, alarm: Alarm) -> None:
        self._due[alarm] = time.monotonic() + self._seconds
        if not self._ticking:
            self._ticking = True
            asyncio.get_running_loop().call_later(self._seconds, self._tick)

    def clear(self, alarm: Alarm) -> None:
        self._due.pop(alarm, None)

    def _tick(self) -> None:
        for alarm, due in list(self._due.items()):
            if (left := due - time.monotonic()) > 0:
                asyncio.get_running_loop().call_later(left, self._tick)
                return
            del self._due[alarm]
            alarm()
        self._ticking = False
