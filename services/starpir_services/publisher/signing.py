"""Signs a draft's slots as they stream to the nodes, and describes the version that they make."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from starpir.formats import history, oprf, slot
from starpir.formats.manifest import FolderInfo, Kind, Lineage, Manifest, Mode, SealInfo
from starpir_services.publisher import encoder
from starpir_services.publisher.draft import Draft
from starpir_services.publisher.progress import Progress
from starpir_services.publisher.settings import Settings
from starpir_services.publisher.workers import Sealer
from starpir_services.runtime.keys import PublisherSecret

LAYOUT_DIGITS = 24


def sealer_of(secret: PublisherSecret, origin: bytes) -> Sealer:
    return Sealer(secret.seal_seed(origin), origin, secret.recovery_key(origin))


@dataclass(frozen=True)
class _InheritedSecret(PublisherSecret):
    """Gives the beacon the key of an update's origin, in the form that `oprf.Evaluator` takes."""

    origin: bytes

    def seal_seed(self, version: bytes) -> bytes:
        return super().seal_seed(self.origin) + self.origin


class SlotSigner:
    """`value` has the version's id, mode and parameters.

    `share_bytes` is an estimate of one node's whole share, and `width` what was sent to each.
    """

    def __init__(self, secret: PublisherSecret, value: Manifest, draft: Draft) -> None:
        self._secret = secret
        self._value = value
        self._draft = draft
        self._longest = self.width = 0
        self._layout = hashlib.sha256()
        k, patch = value.params.k, draft.patch
        sent = len(patch.indices) if patch else draft.slot_count
        self._expected = (draft.content_bytes + sent * (slot.OVERHEAD + k // 2)) // k
        self.share_bytes = int(patch.widths.sum()) if patch else self._expected
        self._history = b""
        if patch:
            self._history = patch.history.packed + history.record(value.version, patch.superseded)

    @property
    def lists(self) -> tuple[int, bytes]:
        """What follows the slots in a share: so many bytes of the parent's, and then these."""
        patch, new = self._draft.patch, self._draft.names + self._history
        old = patch.names + patch.history.packed if patch else b""
        size = min(len(old), len(new))
        differs = np.frombuffer(old, np.uint8, size) != np.frombuffer(new, np.uint8, size)
        kept = int(differs.argmax()) if differs.any() else size
        return kept, new[kept:]

    def pieces(self, nodes: Sequence[int], progress: Progress) -> Iterator[encoder.Piece]:
        k, patch, expected = self._value.params.k, self._draft.patch, self._expected
        stage = "Sealing and uploading" if self._value.mode is Mode.SEALED else "Uploading"
        indices, done = np.array(patch.indices if patch else [], "<u8").tobytes(), 0
        progress(stage, 0, k * expected)
        for piece in encoder.encode(k, nodes, self._slots()):
            yield replace(piece, indices=indices[done : done + len(piece.widths)])
            self._layout.update(piece.widths)
            done += len(piece.widths)
            self.width += piece.width
            progress(stage, k * min(self.width, expected), k * expected)
        progress(stage, k * expected, k * expected)

    def manifest(self, settings: Settings, wrap_key: str) -> Manifest:
        """Once `pieces` is exhausted."""
        value, draft, patch = self._value, self._draft, self._draft.patch
        value = replace(
            value,
            kind=Kind.TABLE if draft.table else Kind.FOLDER,
            slot_count=draft.slot_count,
            slot_bytes=draft.longest + slot.OVERHEAD if patch else self._longest,
            folder=None if draft.table else FolderInfo.of(draft.names, draft.sizes),
            table=draft.table,
            lineage=Lineage.of(patch.history.writers[0], self._history) if patch else None,
        )
        layout = hashlib.sha256(patch.widths.astype("<u8").data) if patch else self._layout
        settings = replace(settings, items=draft.items, layout=layout.hexdigest()[:LAYOUT_DIGITS])
        if not patch:
            probes = draft.table.keys.probes if draft.table else 1
            settings = replace(settings, first_slot_bytes=value.slot_bytes, first_probes=probes)
        return replace(
            value,
            seal=self._seal_info(value, wrap_key) if value.mode is Mode.SEALED else None,
            settings=settings.encrypted(value.version, self._secret),
        )

    def _slots(self) -> Iterator[encoder.Stream]:
        draft, patch = self._draft, self._draft.patch
        key, version = self._secret.signing_key, self._value.version
        generation = len(patch.history.writers) if patch else 0
        hashed = None if self._value.mode is Mode.SEALED else draft.digests.append
        indices = patch.indices if patch else range(draft.slot_count)
        for index, content in zip(indices, draft.contents, strict=True):
            size = content.size + slot.OVERHEAD
            self._longest = max(self._longest, size)
            built = slot.build(
                key, version, index, content.size, content.pieces, generation, hashed
            )
            yield encoder.Stream(size, built)

    def _seal_info(self, value: Manifest, wrap_key: str) -> SealInfo:
        secret = self._secret
        if value.lineage:
            secret = _InheritedSecret(secret.value, value.origin)
        public_key = oprf.Evaluator(secret.seal_seed(value.version), value.version).public_key
        return SealInfo(public_key, secret.wrapped_seed(value.version, wrap_key))
