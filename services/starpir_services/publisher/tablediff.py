"""Compares rows with a published table, and rewrites the buckets that differ.

Rows wait in temporary files, so memory does not grow with the table or with what changes.
"""

import contextlib
import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from starpir import limits
from starpir.errors import InputError, InvalidKeyError
from starpir.formats import bucket, slot
from starpir.formats.keys.grammar import Scope
from starpir.formats.table import TableInfo
from starpir.text import printable
from starpir_services.publisher import rows, tables
from starpir_services.publisher.digests import Digests, digest_of
from starpir_services.publisher.draft import Draft
from starpir_services.publisher.encoder import Stream
from starpir_services.publisher.filing import Filing
from starpir_services.publisher.parent import Changes, Parent
from starpir_services.publisher.progress import Progress, quiet
from starpir_services.publisher.resealing import OpenBucket
from starpir_services.publisher.sources import Table
from starpir_services.publisher.spill import Queue, Spill
from starpir_services.publisher.workers import Sealer

# How far the longest bucket and the number of probes may outgrow those of the last full publish.
_GROWTH = 1.2
_GROWTH_BYTES = limits.KIB
_MORE_PROBES = 1


class TableDifference:
    """Without `remove`, the table is the whole source; with it, the rows to put."""

    def __init__(
        self,
        parent: Parent,
        info: TableInfo,
        table: Table | None,
        remove: Sequence[str] | None,
        stack: contextlib.ExitStack,
        progress: Progress,
    ) -> None:
        self._parent = parent
        self._info = info
        self._is_whole = remove is None
        self._stack = stack
        self._progress = progress
        self._buckets = parent.value.slot_count
        self.changes = Changes(parent.settings.items)
        self.notes: list[str] = []
        self.lost_columns: list[str] = []
        self.outgrown: str | None = None
        # The rows as they came; the buckets to compare; and old and new of each that differs.
        self._given, self._wanted, self._differing = (
            stack.enter_context(contextlib.closing(Queue(parent.spool))) for _ in range(3)
        )
        self._compared: list[int] = []
        self._lengths: dict[int, int] = {}
        self._fingerprints: list[bytes] = []
        self._removals: dict[int, set[Scope]] = defaultdict(set)
        self._absent: dict[Scope, str] = {}

        with contextlib.closing(Spill(parent.spool)) as spill:
            if table:
                self._file(table, spill)
            self._find(remove or ())
            self._wanted.extend(self._suspects(spill))
        self._differing.extend(self._compare())
        self.superseded = len(self._lengths)
        self.differs = bool(self._lengths or self.lost_columns) or self._info != info
        self._take_stock(info)

    def patch(self, version: bytes) -> Draft:
        parent = self._parent
        patch, longest = parent.patched(self._buckets, self._lengths, self._fingerprints)

        def contents() -> Iterator[Stream]:
            for old, new in map(bucket.unpack, self._differing):
                entries = list(bucket.unpack(new))
                content = OpenBucket(old, parent.sealer).rewritten(self._info, entries)
                yield Stream(len(content), (content,))

        return Draft(
            slot_count=self._buckets,
            content_bytes=sum(self._lengths.values()),
            longest=longest,
            contents=contents(),
            items=self.changes.after,
            notes=self.notes,
            table=self._info,
            patch=patch,
        )

    def digests(self, sent: Draft) -> Digests:
        return self._parent.digests

    def whole(self, sealer: Sealer | None) -> Draft:
        parent, info = self._parent, self._info
        entries = self._given if self._is_whole else itertools.chain.from_iterable(self._edited())
        table = rows.replayed(info, entries, self.lost_columns)
        spill = self._stack.enter_context(contextlib.closing(Spill(parent.spool)))
        options = parent.value.params, info.keys.ignore_case, parent.settings.batch
        draft = tables.draft(table, *options, sealer, spill, parent.spool, quiet)
        return replace(draft, notes=list(dict.fromkeys(self.notes + draft.notes)))

    def _file(self, table: Table, spill: Spill) -> None:
        info = self._info
        table, places = rows.aligned(table, info)
        filing = Filing(table, info.keys, self._progress)
        for hashes, entries in filing.batches(info.salt):
            spill.add(hashes, entries)
            if self._is_whole:
                self._given.extend(entries)
        self._info = replace(info, columns=tuple(table.columns), keys=filing.rules)
        self.notes += table.warnings + filing.doubts
        lacking = [name for at, name in enumerate(info.columns) if at not in places]
        if self._is_whole:
            self.lost_columns = lacking
        elif lacking:
            self.notes.append(f"The rows to put have no {printable(', '.join(lacking), 200)}.")

    def _find(self, keys: Sequence[str]) -> None:
        rules, key_hash = self._info.keys, bucket.hasher(self._info.salt)
        for key in keys:
            try:
                scope = rules.scope(key)
            except InvalidKeyError as error:
                raise InputError(
                    f"Nothing was changed: '{printable(key, 80)}' cannot be removed, as {error}."
                ) from None
            self._absent[scope] = key
            for label in rules.labels(scope):
                self._removals[bucket.index(key_hash(label.encode()), self._buckets)].add(scope)

    def _suspects(self, spill: Spill) -> Iterator[bytes]:
        """What was given for each bucket that may differ."""
        parent = self._parent
        for index, entries in enumerate(tables.by_bucket(spill, self._buckets)):
            content = bucket.pack(entries)
            if self._is_whole:
                known, parent.digests[index] = parent.digests[index], digest_of(content)
                suspect = known != parent.digests[index]
            else:
                suspect = bool(entries) or index in self._removals
            if suspect or parent.unsurveyed:
                self._compared.append(index)
                yield content

    def _compare(self) -> Iterator[bytes]:
        parent, info, key_hash = self._parent, self._info, bucket.hasher(self._info.salt)
        read = parent.recovery.slots(self._progress, "Reading back", self._compared)
        for index, given, recovered in zip(self._compared, self._wanted, read, strict=True):
            old, new = OpenBucket(recovered.content, parent.sealer), list(bucket.unpack(given))
            if parent.unsurveyed:
                self.changes.before += sum(not bucket.split_copy(each)[0] for each in old.entries)
            if not self._is_whole:
                self._check_removals(index, old.entries, new)
                new = rows.edited(info, old.entries, new, self._removals.get(index, ()))
                # As a full publish would order them, so that its digest fits a whole source.
                new.sort(key=lambda entry: key_hash(info.label_of(entry).encode()))
                parent.digests[index] = digest_of(bucket.pack(new))
            if rows.compare(info, old.entries, new, self.changes):
                self._lengths[index] = length = old.length_with(new)
                self._fingerprints.append(recovered.slot.fingerprint)
                most = _GROWTH * parent.settings.first_slot_bytes + _GROWTH_BYTES - slot.OVERHEAD
                if length > (len(recovered.content) if old.padded else most):
                    self.outgrown = "the table has outgrown its buckets"
                if not self.outgrown:
                    yield bucket.pack([bytes(recovered.content), bucket.pack(new)])

    def _check_removals(self, index: int, old: list[bytes], put: list[bytes]) -> None:
        removals = self._removals.get(index, ())
        for entry in put if removals else ():
            if rows.scope_of(self._info, entry) in removals:
                key = bucket.cell(bucket.split_copy(entry)[1], self._info.key_column) or ""
                raise InputError(f"'{printable(key, 80)}' is both put and removed. Choose one.")
        for entry in old if removals else ():
            self._absent.pop(rows.scope_of(self._info, entry), None)

    def _take_stock(self, before: TableInfo) -> None:
        probes = self._info.keys.probes
        if self.lost_columns:
            self.outgrown = "a column is gone"
        elif probes > self._parent.settings.first_probes + _MORE_PROBES:
            self.outgrown = "the new rows need other probes"
        elif probes > before.keys.probes and not self.outgrown:
            self.notes.append(f"A lookup takes {probes} probes with these rows, which is one more.")
        if self._absent:
            self.notes.append(
                f"{len(self._absent):,} of the keys to remove have no row, such as "
                f"'{printable(next(iter(self._absent.values())), 80)}'. Write it as in its row."
            )

    def _edited(self) -> Iterator[list[bytes]]:
        """The entries of every bucket, as they are to be."""
        parent, compared, wanted = self._parent, set(self._compared), iter(self._wanted)
        for index, recovered in enumerate(
            parent.recovery.slots(self._progress, "Reading all back")
        ):
            entries = OpenBucket(recovered.content, parent.sealer).entries
            if index in compared:
                put = list(bucket.unpack(next(wanted)))
                entries = rows.edited(self._info, entries, put, self._removals.get(index, ()))
            yield entries
