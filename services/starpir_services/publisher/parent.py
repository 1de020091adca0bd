"""The version that an update builds on, and what it finds to differ from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from starpir.formats import slot
from starpir.formats.manifest import VerifiedManifest
from starpir_services.publisher.digests import Digests, DigestStore
from starpir_services.publisher.draft import Draft, Patch
from starpir_services.publisher.fleet import Fleet
from starpir_services.publisher.recovery import Recovery
from starpir_services.publisher.settings import Settings
from starpir_services.publisher.signing import sealer_of
from starpir_services.publisher.sources import TableOptions
from starpir_services.publisher.workers import Sealer
from starpir_services.runtime.keys import PublisherSecret


@dataclass
class Changes:
    """In rows or files, of which there were `before`."""

    before: int
    added: int = 0
    changed: int = 0
    removed: int = 0

    @property
    def after(self) -> int:
        return self.before + self.added - self.removed


class Difference(Protocol):
    """`superseded` counts the parent's slots that a patch would void. `outgrown` is why there can
    be no patch, if so. `digests` are those of the version that the patch makes, once it is sent."""

    changes: Changes
    notes: list[str]
    lost_columns: list[str]
    differs: bool
    superseded: int
    outgrown: str | None

    def patch(self, version: bytes) -> Draft: ...

    def digests(self, sent: Draft) -> Digests: ...

    def whole(self, sealer: Sealer | None) -> Draft: ...


class Parent:
    """The first release left no settings, so what it published is `unsurveyed`: all of it must be
    read back, to count its rows and be sure of its widths."""

    def __init__(
        self,
        fleet: Fleet,
        secret: PublisherSecret,
        store: DigestStore,
        manifest: VerifiedManifest,
        nodes: Sequence[int],
        spool: Path | None,
    ) -> None:
        self.value = value = manifest.value
        stored = Settings.of(value, secret)
        self.unsurveyed = stored is None
        self.settings = stored or self._implied_settings()
        self.recovery = Recovery(fleet, manifest, nodes, spool, self.settings.layout)
        self.digests = store.load(value)
        self.sealer = sealer_of(secret, value.origin) if value.seal else None
        self.spool = spool

    def patched(
        self, slot_count: int, lengths: dict[int, int], superseded: list[bytes], names: bytes = b""
    ) -> tuple[Patch, int]:
        """The patch that writes contents of these lengths, and the longest content after it."""
        k, indices = self.value.params.k, sorted(lengths)
        widths = np.zeros(slot_count, np.int64)
        kept = self.recovery.widths[:slot_count]
        widths[: len(kept)] = kept
        widths[indices] = 0
        longest = min(self.value.slot_bytes, k * int(widths.max())) - slot.OVERHEAD
        widths[indices] = [-(-(lengths[index] + slot.OVERHEAD) // k) for index in indices]
        patch = Patch(indices, widths, superseded, self.recovery.history, names)
        return patch, max([longest, *lengths.values()])

    def _implied_settings(self) -> Settings:
        value, table = self.value, self.value.table
        if table is None:
            return Settings(items=value.slot_count)
        numbered = table.columns == tuple(str(at + 1) for at in range(len(table.columns)))
        reading = TableOptions(
            key=table.columns[table.key_column], header=not numbered, expect="text"
        )
        return Settings(reading, first_slot_bytes=value.slot_bytes, first_probes=table.keys.probes)
