"""Makes a new version of a dataset: stage everywhere, then sign, then commit.

The manifest is signed only when enough nodes hold their share on disk. From then on anyone who
has it can complete the commit, so a crash leaves the old version or the new one, whole.
"""

import contextlib
import os
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

from starpir import text
from starpir.config.serials import Serials
from starpir.errors import Error, NotFoundError, UnavailableError
from starpir.formats import manifest as manifests
from starpir.formats.manifest import Kind, Manifest, Mode, VerifiedManifest
from starpir.formats.names import check_room
from starpir.results import DatasetInfo
from starpir.scheme.layout import largest_batch
from starpir.scheme.params import Params
from starpir.transport.faults import Cause, Fault, count, summary, too_many
from starpir.transport.holdings import newest_among
from starpir.v1 import publishing_pb2 as pb
from starpir_services.publisher import succession
from starpir_services.publisher.draft import Draft
from starpir_services.publisher.fleet import Fleet, StagingError
from starpir_services.publisher.policy import Policy
from starpir_services.publisher.progress import Progress
from starpir_services.publisher.settings import Settings
from starpir_services.publisher.signing import SlotSigner
from starpir_services.runtime.keys import PublisherSecret


@dataclass(frozen=True)
class Published:
    """`missing` are the nodes left to repair. `superseded`: another publisher's version won."""

    info: DatasetInfo
    items: int
    share_bytes: int
    missing: list[int]
    superseded: bool
    notes: list[str]


class Release:
    """Fails at once if too many nodes are down, before the source is read.

    Without a mode and parameters it builds on the newest version: it keeps that one's, and fails
    if another publisher gets in between. `outcome` says what has changed so far, if anything, and
    `sent_bytes` is what the upload moved to all nodes.
    """

    def __init__(
        self,
        fleet: Fleet,
        secret: PublisherSecret,
        serials: Serials,
        name: str,
        allow_missing: bool,
        protection: tuple[Mode, Params] | None = None,
    ) -> None:
        self._fleet = fleet
        self._secret = secret
        self._serials = serials
        self._builds_on_previous = protection is None
        self.outcome: str | None = None
        self.signed: VerifiedManifest | None = None
        self.sent_bytes = 0
        census = fleet.census()
        datasets = newest_among(census.replies.values())
        self.previous = datasets.get(name)
        if protection is None and self.previous:
            protection = self.previous.value.mode, self.previous.value.params
        self.mode, self.params = protection or (Mode.PLAIN, fleet.description.params)
        self.version = os.urandom(manifests.VERSION_BYTES)
        self._value = Manifest(name, 0, self.version, 0, Kind.DELETED, self.mode, self.params)
        self._may_miss = self.params.r if allow_missing else 0
        self._faults: dict[int, Fault] = {}
        self.leave_out(census.faults)
        fleet.settle(census)
        check_room(name, datasets)

    @property
    def parent(self) -> VerifiedManifest:
        if self.previous is None or self.previous.value.kind is Kind.DELETED:
            raise NotFoundError(f"There is no dataset '{self._value.name}'. See `starpir ls`.")
        return self.previous

    @property
    def live(self) -> list[int]:
        return [node for node in range(1, self.params.n + 1) if node not in self._faults]

    def leave_out(self, faults: dict[int, Fault]) -> None:
        self._faults |= faults
        if len(self._faults) > self._may_miss:
            raise _not_enough(self._faults, self.params.r)

    def publish(self, draft: Draft, settings: Settings, progress: Progress) -> Published:
        largest_batch(self.params, draft.slot_count)
        signer, nodes = SlotSigner(self._secret, self._value, draft), self.live
        kept, lists = signer.lists
        header = pb.StageHeader(version=self.version, expected_bytes=signer.share_bytes)
        if draft.patch:
            header.patch.base.CopyFrom(self.parent.message())
            header.patch.slot_count, header.patch.kept_names_bytes = draft.slot_count, kept
        with self._withdrawn_on_failure(self.version):
            may_lose = self._may_miss - len(self._faults)
            try:
                pieces = signer.pieces(nodes, progress)
                faults = self._fleet.stage(nodes, header, pieces, lists, may_lose)
            except StagingError as error:
                faults = error.faults
            self.leave_out(faults)
            value = signer.manifest(settings, self._fleet.description.beacon.wrap_key)
            signed = self._sign(value, self.previous)
        self.sent_bytes = len(nodes) * (signer.width + len(lists))
        share_bytes = signer.share_bytes if draft.patch else signer.width
        return self._commit(signed, draft.items, share_bytes, draft.notes)

    def restore(self, earlier: VerifiedManifest, items: int, share_bytes: int) -> Published:
        """Signs a version that the nodes hold again, as the newest."""
        with self._withdrawn_on_failure(earlier.value.version):
            signed = self._sign(earlier.value, earlier)
        return self._commit(signed, items, share_bytes, [])

    def delete(self) -> Published:
        if self.previous and self.previous.value.kind is Kind.DELETED:
            # The beacon may have missed it.
            self._announce(self.previous)
        return self._commit(self._sign(self._value, self.parent), 0, 0, [])

    @contextlib.contextmanager
    def _withdrawn_on_failure(self, version: bytes) -> Iterator[None]:
        nodes = self.live
        try:
            yield
        except BaseException:
            self._fleet.abort(nodes, version)
            raise

    def _sign(self, value: Manifest, held: VerifiedManifest | None) -> VerifiedManifest:
        """`held` is a version that the nodes have committed."""
        known = [self.previous]
        if not self._builds_on_previous:
            # Asked again, since another publisher may have finished during the upload.
            known += [newest_among(self._fleet.census(self.live).replies.values()).get(value.name)]
        serials = [each.value.serial for each in known if each]
        rank = max([self._serials.floor(value.name), *serials]) + 1, time.time_ns(), value.version
        if self._builds_on_previous and held:
            rank = succession.claim(self._fleet, self.live, held, self.parent.value.rank, rank)
        value = replace(value, serial=rank[0], created_ns=rank[1])
        return manifests.sign(self._secret.signing_key, value)

    def _commit(
        self, signed: VerifiedManifest, items: int, share_bytes: int, notes: list[str]
    ) -> Published:
        value, self.signed = signed.value, signed
        named = f"Serial {value.serial} of '{value.name}'"
        self._serials.used(value.name, value.serial)
        self.outcome = (
            f"{named} is signed, and clients may already see it. If any node got it, the next read "
            "or publish completes it. See `starpir ls`."
        )
        outcome = self._fleet.commit(self.live, signed)
        self._faults |= outcome.faults
        if len(self._faults) > self.params.r:
            raise UnavailableError(
                f"{named} is signed, but only "
                f"{len(outcome.replies)} nodes confirmed it ({summary(self._faults)}). Clients "
                "may already see it. When the nodes are back, repair them or run this again."
            )
        self.outcome = f"{named} was committed, and clients read it."
        notes = list(notes)
        if self._faults:
            commands = " and ".join(
                f"`starpir repair --node {node}`" for node in sorted(self._faults)
            )
            notes.append(f"Left out ({summary(self._faults)}). When they are back, run {commands}.")
        # A deletion concerns the beacon whatever it follows: an earlier version may be masked.
        versions = [each.value for each in (signed, self.previous) if each]
        if any(each.masked or each.kind is Kind.DELETED for each in versions):
            notes += self._announce(signed)
        replies = outcome.replies.values()
        superseded = any(each.newest.value.rank > value.rank for each in replies)
        if self._builds_on_previous:
            succession.confirm(self._fleet, signed, outcome.replies)
        else:
            superseded |= bool(succession.rivals(replies, value.rank))
        if superseded:
            notes.append(
                "Another publisher's version was committed meanwhile, and clients read that."
            )
        return Published(
            DatasetInfo.of(value), items, share_bytes, sorted(self._faults), superseded, notes
        )

    def _announce(self, signed: VerifiedManifest) -> list[str]:
        """Returns a note if the beacon did not hear of it."""
        try:
            Policy(self._fleet).announce(signed)
        except UnavailableError:
            if signed.value.kind is Kind.DELETED:
                return [
                    "The beacon did not answer, so it may still sell the keys of deleted versions. "
                    f"When it is back, run `starpir delete {signed.value.name}` again to tell it."
                ]
            return [
                "The beacon did not answer, so a running client may spend one request on the "
                "previous version before the nodes tell it of this one."
            ]
        return []


def _not_enough(faults: dict[int, Fault], r: int) -> Error:
    if 2 * count(faults, Cause.DENIED) > len(faults):
        return too_many(faults, "Nothing was changed", 0)
    remedy = f"Bring back {text.nodes(faults)}"
    if len(faults) <= r:
        remedy += ", or pass --allow-missing and repair later."
    else:
        remedy += f"; --allow-missing can do without r={r} at most."
    return UnavailableError(f"Nothing was changed ({summary(faults)}). {remedy}")
