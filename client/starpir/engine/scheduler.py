"""Decides which nodes to ask, and when. It never learns what they are asked for."""

import asyncio
import secrets
import time
from collections import Counter
from collections.abc import Collection
from typing import Any

from starpir.scheme.params import Params
from starpir.transport.calls import Deadline
from starpir.transport.fanout import Fanout
from starpir.transport.faults import Cause

_RETRY_PAUSES = (0.05, 0.2, 0.8)
# A node is late once it has taken twice as long as the quickest, and this much more.
_LATE_SECONDS = 0.5


class NodeScheduler:
    """Asks everyone, or if thrifty just enough. Nodes that were down or busy are a reserve."""

    def __init__(
        self,
        fanout: Fanout[Any],
        params: Params,
        timeout: float,
        thrifty: bool,
        shunned: Collection[int],
    ) -> None:
        self._fanout = fanout
        self._params = params
        order = list(range(1, params.n + 1))
        if thrifty:
            secrets.SystemRandom().shuffle(order)
            order.sort(key=shunned.__contains__)
        first = params.K if thrifty else params.n
        self._unasked = order[first:]
        self._retries: Counter[int] = Counter()
        self._retry_at: dict[int, float] = {}
        self._started = self._last_asked = time.monotonic()
        self._patience = timeout / 3
        fanout.start(order[:first])

    @property
    def hopeless(self) -> bool:
        lost = sum(not self._may_retry(node) for node in self._fanout.faults)
        return lost > self._params.spare

    async def wait_for_more(self, deadline: Deadline) -> bool:
        """Reinforces, and waits for something to change. False if nothing more can come."""
        if not deadline.left or self.hopeless:
            return False
        pause = self.reinforce()
        if self._fanout.pending:
            # With nobody left to bring in, nothing can be done before K answers are here.
            wanted = self._params.K - len(self._fanout.replies) if pause is None else 1
            await self._fanout.wait(
                deadline.left if pause is None else min(pause, deadline.left), wanted
            )
        elif pause is not None:
            await asyncio.sleep(min(pause, deadline.left))
        else:
            return False
        return True

    def reinforce(self) -> float | None:
        """Brings in nodes, as the answers so far will not do.

        Returns the seconds until it should be called again, or None if there is nobody left.
        """
        fanout, now = self._fanout, time.monotonic()
        if fanout.first_reply_at:
            quickest = fanout.first_reply_at - self._started
            self._patience = min(self._patience, 2 * quickest + _LATE_SECONDS)
        down = [node for node in fanout.faults if self._may_retry(node)]
        for node in down:
            self._retry_at.setdefault(node, now + _RETRY_PAUSES[self._retries[node]])

        late_at = self._last_asked + self._patience
        wanted = max(self._params.K - len(fanout.replies), 1)
        if now < late_at:
            wanted -= len(fanout.pending)
        elif not fanout.replies:
            # With nothing to time them by, waves are too far apart to reach everyone.
            wanted = self._params.n
        ready = self._unasked + [node for node in down if self._retry_at[node] <= now]
        if chosen := ready[: max(wanted, 0)]:
            self._unasked = self._unasked[len(chosen) :]
            self._retries.update(node for node in chosen if self._retry_at.pop(node, None))
            self._last_asked = now
            fanout.start(chosen)
            return 0.0
        if not self._unasked and not down:
            return None
        return (min(self._retry_at.values()) if wanted > 0 else late_at) - now

    def _may_retry(self, node: int) -> bool:
        down = self._fanout.faults[node].cause is Cause.DOWN
        return down and self._retries[node] < len(_RETRY_PAUSES)
