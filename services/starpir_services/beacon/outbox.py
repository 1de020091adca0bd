"""The masks that wait to go out on one node's standing stream."""

import asyncio
from collections.abc import Sequence

from starpir.v1.beacon_pb2 import TicketMask
from starpir_services.runtime.standing import MAX_TICKETS


class Outbox:
    """Holds one reply's worth, so a node that does not read costs no more."""

    def __init__(self) -> None:
        self._masks: list[TicketMask] = []
        self._closed = False
        self._news = asyncio.Event()
        self._emptied = asyncio.Event()

    def offer(self, mask: TicketMask) -> None:
        """Drops it if there is no room. The node will then ask."""
        if len(self._masks) < MAX_TICKETS:
            self._masks.append(mask)
            self._news.set()

    async def put(self, masks: Sequence[TicketMask]) -> None:
        while len(self._masks) + len(masks) > MAX_TICKETS:
            self._emptied.clear()
            await self._emptied.wait()
        for mask in masks:
            self.offer(mask)

    def close(self) -> None:
        self._closed = True
        self._news.set()

    async def take(self) -> list[TicketMask]:
        """All that have gathered. Empty once it is closed and none is left."""
        while not (self._masks or self._closed):
            self._news.clear()
            await self._news.wait()
        masks, self._masks = self._masks, []
        self._emptied.set()
        return masks
