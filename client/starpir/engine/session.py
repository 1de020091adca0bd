"""A client's state between calls."""

import contextlib
import time
from collections.abc import AsyncIterator, Iterable

from starpir.config.party import ClientConfig, Party
from starpir.config.serials import Serials
from starpir.engine.cache import VersionCache
from starpir.engine.capabilities import Capabilities
from starpir.engine.options import Options, check_timeout
from starpir.engine.versions import VersionPolicy
from starpir.transport import calls
from starpir.transport.beacon import BeaconCaller
from starpir.transport.channels import Channels

_SHUN_SECONDS = 60


class Session:
    def __init__(self, config: ClientConfig) -> None:
        self.config = config
        self.party = Party(config)
        self.channels = Channels(self.party)
        self.beacon = BeaconCaller(self.channels)
        self._publisher_key = self.party.description.owner.publisher_key
        self.serials = Serials(config.state, self._publisher_key)
        self.versions = VersionCache()
        self.capabilities = Capabilities()
        self._separate: set[Channels] = set()
        self._shunned: dict[int, float] = {}

    def begin(self, timeout: float | None) -> calls.Deadline:
        self.channels.check_open()
        check_timeout(timeout)
        self.party.current().check_dates()
        if (key := self.party.description.owner.publisher_key) != self._publisher_key:
            # A new key's serials start again, and what the old one signed no longer counts.
            self._publisher_key = key
            self.serials, self.versions = Serials(self.config.state, key), VersionCache()
        return calls.Deadline.after(timeout or self.config.timeout)

    async def close(self) -> None:
        for channels in (self.channels, *self._separate):
            await channels.close()

    def policy(self, options: Options, floor: int = 0) -> VersionPolicy:
        b = max(self.config.min_b, options.get("b") or 0)
        r = max(self.config.min_r, options.get("r") or 0)
        return VersionPolicy(self.party.description.params, b, r, floor)

    @contextlib.asynccontextmanager
    async def separate_channels(self) -> AsyncIterator[Channels]:
        """Connections for one call, which end with the block."""
        channels = Channels(self.party)
        self._separate.add(channels)
        try:
            yield channels
        finally:
            self._separate.discard(channels)
            await channels.close()

    @property
    def shunned(self) -> set[int]:
        """The nodes that a thrifty request asks last."""
        now = time.monotonic()
        return {node for node, until in self._shunned.items() if until > now}

    def shun(self, nodes: Iterable[int]) -> None:
        self._shunned |= dict.fromkeys(nodes, time.monotonic() + _SHUN_SECONDS)
