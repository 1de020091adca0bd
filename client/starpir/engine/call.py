"""One call on one dataset: its connections, its deadline, and the version that it is on."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import TypeVar

from starpir.engine import survey
from starpir.engine.cache import CachedVersion
from starpir.engine.capabilities import get_account
from starpir.engine.histories import KeptHistory
from starpir.engine.options import Options
from starpir.engine.session import Session
from starpir.errors import FormatError, InputError, NotFoundError, QuotaError, UnavailableError
from starpir.formats.history import History
from starpir.formats.manifest import Kind, Manifest, VerifiedManifest
from starpir.formats.sizes import Sizes
from starpir.transport.beacon import BeaconCaller
from starpir.transport.channels import Channels
from starpir.transport.faults import Fault, VersionGoneError
from starpir.transport.holdings import manifest_of
from starpir.transport.namelist import Names, fetch_history, fetch_names, fetch_sizes
from starpir.v1.manifest_pb2 import SignedManifest

Result = TypeVar("Result")


@dataclass
class CallStats:
    """What the requests of one call have moved, in bytes, and who failed in them."""

    uploaded: int = 0
    downloaded: int = 0
    useful: int = 0
    expected: int = 0
    lying: set[int] = field(default_factory=set)
    suspect: set[int] = field(default_factory=set)
    faults: dict[int, Fault] = field(default_factory=dict)
    # Asked by a thrifty request and overtaken: not faulty, but better left out next time.
    stragglers: set[int] = field(default_factory=set)


class _SupersededError(Exception):
    """There is a newer version, and the policy follows it."""


class Call:
    """Carries out what its VersionPolicy decides. Nothing here depends on the items."""

    def __init__(
        self, session: Session, dataset: str, options: Options, channels: Channels | None = None
    ) -> None:
        self.session = session
        self.dataset = dataset
        self.options = options
        self.started = time.monotonic()
        self.deadline = session.begin(options.get("timeout"))
        self.channels = channels or session.channels
        self.beacon = BeaconCaller(channels) if channels else session.beacon
        self.policy = session.policy(options, session.serials.floor(dataset))
        self.stats = CallStats()
        self._manifests: dict[bytes, VerifiedManifest] = {}

    async def on_newest(
        self, attempt: Callable[[CachedVersion], Awaitable[Result]], *, reuse: bool = False
    ) -> Result:
        """Makes an attempt on the chosen version, and again while the policy chooses another.

        `reuse` says that the attempt would hear of a newer version than a cached one.
        """
        version = await self.choose(reuse=reuse)
        while True:
            try:
                result = await attempt(version)
            # After an InputError, the newest version may be of another kind or take other options.
            except (_SupersededError, InputError, VersionGoneError) as error:
                lacking = error.lacking if isinstance(error, VersionGoneError) else 0
                version.surveyed, tried = None, version.manifest
                if not self.policy.may_restart(tried.value, lacking):
                    raise
                try:
                    version = await self.choose()
                except UnavailableError:
                    if lacking:
                        raise error from None
                    raise
                if version.manifest == tried:
                    raise
            else:
                self.session.serials.used(self.dataset, version.manifest.value.serial)
                return result

    async def choose(self, *, reuse: bool = False) -> CachedVersion:
        cache, policy = self.session.versions, self.policy
        cached = cache.get(self.dataset)
        if cached is not None:
            self._see(cached.manifest)
            age = cached.age
            if reuse and age is not None and policy.may_reuse(cached.manifest.value, age):
                return cached
        started = time.monotonic()
        offers = await survey.one_dataset(self.channels, self.dataset, policy, self.deadline)
        for (manifest,) in offers.values():
            self._see(manifest)
        if (choice := policy.choice()) is None:
            raise self._no_version()
        version = cache.put(self._manifests[choice.version])
        version.surveyed = started
        version.holders = [node for node, offer in offers.items() if offer[0] == version.manifest]
        if choice.kind is Kind.DELETED:
            self.session.serials.used(self.dataset, choice.serial)
            raise NotFoundError(f"The dataset '{self.dataset}' was deleted. See `starpir ls`.")
        return version

    def hear_of_newer(self, current: VerifiedManifest, signed: SignedManifest) -> None:
        """Raises FormatError if it is not newer, and ends the attempt if the policy follows it."""
        newer = manifest_of(self.channels, self.dataset, signed)
        if newer.value.rank <= current.value.rank:
            raise FormatError("it named a version as newer that is not")
        self._see(newer)
        if newer.value.version not in self.policy.passed_over:
            self.session.versions.mention(newer)
        if self.policy.follows_newer:
            raise _SupersededError

    async def names(self, version: CachedVersion) -> Names:
        if version.names is None:
            listed = await fetch_names(
                self.channels, version.manifest, self.deadline, version.holders, self.policy.budget
            )
            version.names = Names(listed)
        return version.names

    async def sizes(self, version: CachedVersion) -> Sizes:
        if version.sizes is None:
            version.sizes = await fetch_sizes(
                self.channels, version.manifest, self.deadline, version.holders, self.policy.budget
            )
        return version.sizes

    async def history(self, version: CachedVersion) -> History:
        manifest, session = version.manifest, self.session
        if manifest.value.lineage is None:
            return History((manifest.value.version,))
        if version.history is None:
            owner = session.party.description.owner
            kept = KeptHistory(session.config.state, owner.publisher_key, self.dataset)
            histories = session.versions.histories
            known = histories.get(self.dataset) or await asyncio.to_thread(kept.load)
            version.history = await fetch_history(
                self.channels, manifest, self.deadline, version.holders, self.policy.budget, known
            )
            histories[self.dataset] = version.history.packed
            if not known.startswith(version.history.packed):
                await asyncio.to_thread(kept.save, version.history.packed)
        return version.history

    async def nodes_are_current(self) -> bool:
        needed = max(self.session.party.description.params.n - self.policy.budget, 1)
        return await self.session.capabilities.nodes_current(self.channels, needed, self.deadline)

    async def servers_are_current(self, manifest: Manifest) -> bool:
        """Whether the servers that a request for this version needs take extended shapes."""
        return await self.nodes_are_current() and (
            not manifest.masked or await self._beacon_is_current()
        )

    async def require_credits(self, credits: int) -> None:
        """An old beacon would charge request by request until the quota ran out."""
        if await self._beacon_is_current():
            return
        account = await get_account(self.channels, self.beacon, [self.dataset], self.deadline)
        for balance in account.balances:
            if balance.HasField("quota") and (left := balance.quota - balance.used) < credits:
                raise QuotaError(
                    f"The quota for '{self.dataset}' is spent: this call needs {credits}, and "
                    f"{max(left, 0)} of {balance.quota} credits are left.",
                    datetime.fromtimestamp(balance.renews_unix, UTC),
                )

    async def _beacon_is_current(self) -> bool:
        return await self.session.capabilities.beacon_current(
            self.channels, self.beacon, self.deadline
        )

    def _see(self, manifest: VerifiedManifest) -> None:
        """A rollback gives a version a second manifest, and the later one counts."""
        known = self._manifests.setdefault(manifest.value.version, manifest)
        self._manifests[manifest.value.version] = max(known, manifest, key=lambda m: m.value.rank)
        self.policy.see(manifest.value)

    def _no_version(self) -> NotFoundError | UnavailableError:
        if self.policy.passed_over:
            return UnavailableError(f"No version of '{self.dataset}' is on enough nodes.")
        if self.policy.floor:
            return UnavailableError(
                f"This client has used serial {self.policy.floor} of '{self.dataset}', and the "
                "nodes offer nothing that new, so it refuses to go back. Ask the owner to repair "
                "them or publish again; if they were reset on purpose, delete "
                f"{self.session.serials.path}."
            )
        return NotFoundError(f"There is no dataset '{self.dataset}'. See `starpir ls`.")
