"""Reads a bucket's rows, and rewrites a sealed bucket so that a node sees little of what changed.

Every entry is encrypted afresh. A row that goes leaves a filler of its length, and new rows go to
a random place, so comparing two versions does not tell rows from fillers.
"""

import secrets

from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from starpir.formats import bucket, oprf, seal
from starpir.formats.table import TableInfo
from starpir_services.publisher import padding
from starpir_services.publisher.rows import grouped
from starpir_services.publisher.workers import Sealer

_OVERHEAD = bucket.ENTRY_OVERHEAD + seal.ROW_OVERHEAD


class OpenBucket:
    """`entries` are in the clear. The first release sealed buckets without fillers."""

    def __init__(self, content: bytes | memoryview, sealer: Sealer | None) -> None:
        self._length = len(content)
        self._sealer = sealer
        self.entries = self._stored = list(bucket.unpack(content))
        self._opened: list[tuple[bytes, bytes] | None] = []
        if sealer:
            recovery = AESGCM(sealer.recovery_key)
            self._opened = [seal.recover_row(recovery, entry) for entry in self._stored]
            self.entries = [each[1] for each in self._opened if each]
        self.padded = None in self._opened

    def length_with(self, entries: list[bytes]) -> int:
        """That of the content, if it held these instead. A padded bucket grows only if it must."""
        overhead = _OVERHEAD if self._sealer else bucket.ENTRY_OVERHEAD
        needed = sum(map(len, entries)) + overhead * len(entries)
        return max(self._length, needed + padding.SMALLEST_FILLER) if self.padded else needed

    def rewritten(self, info: TableInfo, entries: list[bytes]) -> bytes:
        if (sealer := self._sealer) is None:
            return bucket.pack(entries)
        recovery = AESGCM(sealer.recovery_key)
        before, after = grouped(self.entries, info.label_of), grouped(entries, info.label_of)
        kept = {row for label, rows in before.items() if after.get(label) == rows for row in rows}
        layout: list[bytes | int] = [
            seal.seal_row(each[0], recovery, each[1]) if each and each[1] in kept else len(stored)
            for stored, each in zip(self._stored, self._opened, strict=True)
        ]
        evaluator = oprf.Evaluator(sealer.seed, sealer.version)
        for label, rows in after.items():
            if before.get(label) != rows:
                key, at = evaluator.item_key(label), secrets.randbelow(max(len(layout), 1))
                layout[at:at] = [seal.seal_row(key, recovery, row) for row in rows]
        if self.padded:
            return padding.refit(layout, self._length)
        return bucket.pack(each for each in layout if isinstance(each, bytes))
