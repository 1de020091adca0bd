"""A client's state between calls, and the path from a dataset's name to verified slots."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from starpir import limits
from starpir.config.party import ClientConfig, Party
from starpir.config.serials import Serials
from starpir.engine import options as request_options
from starpir.engine.catalog import Catalog
from starpir.engine.exchange import Exchange, Fetched, Tally, Terms
from starpir.errors import InputError, UnavailableError
from starpir.formats.manifest import VerifiedManifest
from starpir.formats.shape import Shape, largest_batch
from starpir.transport import calls
from starpir.transport.beacon import BeaconCaller
from starpir.transport.channels import Channels
from starpir.transport.fanout import ask_all
from starpir.transport.faults import Cause, Fault, VersionGoneError
from starpir.transport.holdings import get_manifest, manifest_of
from starpir.v1.manifest_pb2 import SignedManifest

Result = TypeVar("Result")

# Versions can change faster than a call completes; after this many, it keeps to one.
_MOVES = 3
_SHUN_SECONDS = 60


@dataclass(frozen=True)
class Wish:
    """A slot, and the name or normalised key that is sought in it."""

    index: int
    label: str


@dataclass(frozen=True)
class Outcome:
    manifest: VerifiedManifest
    wishes: Sequence[Wish]
    fetched: list[Fetched]
    tally: Tally
    seconds: float


Locate = Callable[[VerifiedManifest, calls.Deadline], Awaitable[Sequence[Wish]]]


class _SupersededError(Exception):
    """There is a newer version, and nothing has been paid for this one."""


class Session:
    def __init__(self, config: ClientConfig) -> None:
        self.config = config
        party = Party(config)
        self.channels = Channels(party)
        self.beacon = BeaconCaller(self.channels)
        serials = Serials(config.state, party.description.owner.publisher_key)
        self.catalog = Catalog(self.channels, serials, 2 * config.min_b + config.min_r)
        self._shunned: dict[int, float] = {}

    def begin(self, timeout: float | None) -> calls.Deadline:
        self.channels.check_open()
        request_options.check_timeout(timeout)
        self.channels.party.current().check_dates()
        return calls.Deadline.after(timeout or self.config.timeout)

    async def close(self) -> None:
        await self.channels.close()

    async def on_newest(
        self,
        dataset: str,
        deadline: calls.Deadline,
        work: Callable[[VerifiedManifest, bool], Awaitable[Result]],
        optimistic: bool = False,
    ) -> Result:
        """Runs `work` on one version, and again on another if that one has gone.

        Its second argument says whether it may start over for a newer version.
        """
        catalog = self.catalog
        manifest = await catalog.resolve(dataset, deadline, optimistic=optimistic)
        avoid: set[bytes] = set()
        moves = 0
        while True:
            moves += 1
            try:
                result = await work(manifest, moves < _MOVES and not avoid)
            except _SupersededError:
                # Whoever named a newer version may have kept quiet about the newest.
                manifest = await catalog.resolve(dataset, deadline)
            except InputError:
                # The cached version may be of another kind, or have other parameters.
                catalog.doubt(dataset)
                previous, manifest = manifest, await catalog.resolve(dataset, deadline)
                if manifest == previous or moves > _MOVES:
                    raise
            except VersionGoneError as error:
                if moves > _MOVES or not deadline.left:
                    raise
                # No coalition within the budget can make a client pass over a version.
                if error.lacking > manifest.value.params.spare:
                    avoid.add(manifest.value.version)
                catalog.doubt(dataset)
                try:
                    previous, manifest = (
                        manifest,
                        await catalog.resolve(dataset, deadline, avoid=avoid),
                    )
                except UnavailableError:
                    raise error from None
                if manifest == previous:
                    raise
            else:
                catalog.used(manifest)
                return result

    async def fetch(
        self, dataset: str, locate: Locate, options: request_options.Options
    ) -> Outcome:
        request_options.check(options)
        started = time.monotonic()
        deadline = self.begin(options.get("timeout"))
        tally = Tally()

        async def work(manifest: VerifiedManifest, movable: bool) -> Outcome:
            wishes = await locate(manifest, deadline)
            fetched = await self._slots(manifest, wishes, options, deadline, tally, movable)
            return Outcome(manifest, wishes, fetched, tally, time.monotonic() - started)

        if not options.get("audit"):
            return await self.on_newest(dataset, deadline, work, optimistic=True)
        forgers = asyncio.create_task(self._forgers(dataset, deadline))
        try:
            outcome = await self.on_newest(dataset, deadline, work)
            tally.faults |= await forgers
            return outcome
        finally:
            await calls.cancel(forgers)

    async def _slots(
        self,
        manifest: VerifiedManifest,
        wishes: Sequence[Wish],
        options: request_options.Options,
        deadline: calls.Deadline,
        tally: Tally,
        movable: bool,
    ) -> list[Fetched]:
        value = manifest.value
        default_t = self.channels.party.description.params.t
        params = request_options.trust(value, options, self.config, default_t)
        one = Shape(params, 1, value.slot_bytes)
        answer_bytes = len(wishes) * one.rows * one.columns
        if options.get("timeout") is None:
            traffic = params.n * (answer_bytes + len(wishes) * one.query_bytes(value.slot_count))
            deadline = calls.Deadline(deadline.at + traffic / limits.SLOW_TRANSFER_RATE)
        thrifty = bool(options.get("thrifty"))
        tally.expected = tally.downloaded + answer_bytes * (params.K if thrifty else params.n)

        def learn(signed: SignedManifest) -> bool:
            newer = manifest_of(self.channels, value.name, signed)
            self.catalog.learn(newer)
            return newer.value.rank > value.rank

        def move_to(signed: SignedManifest) -> None:
            if learn(signed):
                raise _SupersededError

        now = time.monotonic()
        terms = Terms(
            channels=self.channels,
            beacon=self.beacon,
            manifest=manifest,
            deadline=deadline,
            audit=bool(options.get("audit")),
            thrifty=thrifty,
            shunned={node for node, until in self._shunned.items() if until > now},
            spool=self.config.spool,
            tally=tally,
            learn=learn,
            move_to=move_to if movable else None,
            on_progress=options.get("progress"),
        )
        fetched: list[Fetched] = []
        step = largest_batch(params, value.slot_count)
        for start in range(0, len(wishes), step):
            part = wishes[start : start + step]
            shape = Shape(params, len(part), value.slot_bytes)
            indices, labels = [wish.index for wish in part], [wish.label for wish in part]
            # A hung node must not use up the time of the requests that are still to come.
            left = len(wishes) - start
            share = 1 if left <= step else step / (left + step)
            fetched += await Exchange.run(replace(terms, audit_share=share), shape, indices, labels)
            if value.masked:
                terms = replace(terms, move_to=None)
        for node in (*tally.lying, *tally.faults, *tally.stragglers):
            self._shunned[node] = time.monotonic() + _SHUN_SECONDS
        if terms.on_progress:
            terms.on_progress(tally.expected, tally.expected)
        return fetched

    async def _forgers(self, dataset: str, deadline: calls.Deadline) -> dict[int, Fault]:
        """Choosing a version stops at the first replies; an audit reads everyone's manifest."""
        fanout = await ask_all(
            self.channels.party.description.numbers,
            lambda node: get_manifest(self.channels, node, dataset, deadline),
            deadline,
        )
        return {node: each for node, each in fanout.faults.items() if each.cause is Cause.WRONG}
