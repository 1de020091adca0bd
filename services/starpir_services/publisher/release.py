"""Makes a new version of a dataset: stage everywhere, then sign, then commit.

The manifest is signed only when enough nodes hold their share on disk. From then on anyone who
has it can complete the commit, so a crash leaves the old version or the new one, whole.
"""

import os
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from starpir import text
from starpir.config.serials import Serials
from starpir.errors import Error, NotFoundError, UnavailableError
from starpir.formats import manifest as manifests
from starpir.formats import oprf, slot
from starpir.formats.manifest import FolderInfo, Kind, Manifest, Mode, SealInfo
from starpir.formats.names import check_room
from starpir.results import DatasetInfo
from starpir.scheme.layout import largest_batch
from starpir.scheme.params import Params
from starpir.transport.faults import Cause, Fault, count, summary, too_many
from starpir.transport.holdings import newest_among
from starpir_services.publisher import encoder
from starpir_services.publisher.draft import Draft
from starpir_services.publisher.fleet import Fleet, StagingError
from starpir_services.publisher.policy import Policy
from starpir_services.publisher.progress import Progress
from starpir_services.publisher.workers import Sealer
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
    """Fails at once if too many nodes are down, before the source is read."""

    def __init__(
        self,
        fleet: Fleet,
        secret: PublisherSecret,
        serials: Serials,
        name: str,
        mode: Mode,
        params: Params,
        allow_missing: bool,
    ) -> None:
        self._fleet = fleet
        self._secret = secret
        self._serials = serials
        self._may_miss = params.r if allow_missing else 0
        self._value = Manifest(
            name, 0, os.urandom(manifests.VERSION_BYTES), 0, Kind.DELETED, mode, params
        )
        self._longest = self._width = 0
        census = fleet.census()
        self._faults = dict(census.faults)
        self._require_enough()
        fleet.settle(census)
        datasets = newest_among(census.replies.values())
        check_room(name, datasets)
        found = datasets.get(name)
        self._previous_signed = found
        self.previous = found.value if found else None

    @property
    def params(self) -> Params:
        return self._value.params

    @property
    def sealer(self) -> Sealer | None:
        version = self._value.version
        if self._value.mode is not Mode.SEALED:
            return None
        return Sealer(self._secret.seal_seed(version), version, self._secret.recovery_key(version))

    def publish(self, draft: Draft, progress: Progress) -> Published:
        value, k = self._value, self.params.k
        largest_batch(self.params, draft.slot_count)
        expected = (draft.content_bytes + draft.slot_count * (slot.OVERHEAD + k // 2)) // k
        nodes = self._live()
        pieces = self._counted(encoder.encode(k, nodes, self._slots(draft)), expected, progress)
        try:
            try:
                self._faults |= self._fleet.stage(
                    nodes,
                    value.version,
                    expected,
                    pieces,
                    draft.names,
                    self._may_miss - len(self._faults),
                )
            except StagingError as error:
                self._faults |= error.faults
            self._require_enough()
            signed = self._sign(
                replace(
                    value,
                    kind=Kind.TABLE if draft.table else Kind.FOLDER,
                    slot_count=draft.slot_count,
                    slot_bytes=self._longest,
                    folder=None if draft.table else FolderInfo.of(draft.names, draft.sizes),
                    table=draft.table,
                    seal=self._seal_info(),
                )
            )
        except BaseException:
            self._fleet.abort(nodes, value.version)
            raise
        return self._commit(signed, draft.items, draft.notes)

    def delete(self) -> Published:
        if self.previous is None or self.previous.kind is Kind.DELETED:
            if self._previous_signed:
                # The beacon may have missed it.
                self._announce(self._previous_signed)
            raise NotFoundError(f"There is no dataset '{self._value.name}'. See `starpir ls`.")
        return self._commit(self._sign(self._value), 0, [])

    def _slots(self, draft: Draft) -> Iterator[encoder.Stream]:
        key, version = self._secret.signing_key, self._value.version
        for index, content in enumerate(draft.contents):
            size = content.size + slot.OVERHEAD
            self._longest = max(self._longest, size)
            yield encoder.Stream(
                size, slot.build(key, version, index, content.size, content.pieces)
            )

    def _counted(
        self, pieces: Iterable[encoder.Piece], expected: int, progress: Progress
    ) -> Iterator[encoder.Piece]:
        stage, k = "Sealing and uploading" if self.sealer else "Uploading", self.params.k
        progress(stage, 0, k * expected)
        for piece in pieces:
            yield piece
            self._width += piece.width
            progress(stage, k * min(self._width, expected), k * expected)
        progress(stage, k * expected, k * expected)

    def _seal_info(self) -> SealInfo | None:
        if (sealer := self.sealer) is None:
            return None
        wrap_key = self._fleet.channels.party.description.beacon.wrap_key
        public_key = oprf.Evaluator(sealer.seed, sealer.version).public_key
        return SealInfo(public_key, self._secret.wrapped_seed(sealer.version, wrap_key))

    def _sign(self, value: Manifest) -> manifests.VerifiedManifest:
        # Asked again, since another publisher may have finished during the upload.
        latest = newest_among(self._fleet.census(self._live()).replies.values()).get(value.name)
        known = [each.serial for each in (self.previous, latest and latest.value) if each]
        serial = max([self._serials.floor(value.name), *known]) + 1
        value = replace(value, serial=serial, created_ns=time.time_ns())
        return manifests.sign(self._secret.signing_key, value)

    def _commit(
        self, signed: manifests.VerifiedManifest, items: int, notes: list[str]
    ) -> Published:
        value = signed.value
        self._serials.used(value.name, value.serial)
        outcome = self._fleet.commit(self._live(), signed)
        self._faults |= outcome.faults
        if len(self._faults) > self.params.r:
            raise UnavailableError(
                f"Serial {value.serial} of '{value.name}' is signed, but only "
                f"{len(outcome.replies)} nodes confirmed it ({summary(self._faults)}). Clients "
                "may already see it. When the nodes are back, repair them or run this again."
            )
        notes = list(notes)
        if self._faults:
            commands = " and ".join(
                f"`starpir repair --node {node}`" for node in sorted(self._faults)
            )
            notes.append(f"Left out ({summary(self._faults)}). When they are back, run {commands}.")
        # A deletion concerns the beacon whatever it follows: an earlier version may be masked.
        if any(each.masked or each.kind is Kind.DELETED for each in (value, self.previous) if each):
            notes += self._announce(signed)
        superseded = any(each.value.rank > value.rank for each in outcome.replies.values())
        if superseded:
            notes.append(
                "Another publisher's version was committed meanwhile, and clients read that."
            )
        return Published(
            DatasetInfo.of(value), items, self._width, sorted(self._faults), superseded, notes
        )

    def _announce(self, signed: manifests.VerifiedManifest) -> list[str]:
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

    def _live(self) -> list[int]:
        return [node for node in range(1, self.params.n + 1) if node not in self._faults]

    def _require_enough(self) -> None:
        if len(self._faults) > self._may_miss:
            raise _not_enough(self._faults, self.params.r)


def _not_enough(faults: dict[int, Fault], r: int) -> Error:
    if 2 * count(faults, Cause.DENIED) > len(faults):
        return too_many(faults, "Nothing was changed", 0)
    remedy = f"Bring back {text.nodes(faults)}"
    if len(faults) <= r:
        remedy += ", or pass --allow-missing and repair later."
    else:
        remedy += f"; --allow-missing can do without r={r} at most."
    return UnavailableError(f"Nothing was changed ({summary(faults)}). {remedy}")
