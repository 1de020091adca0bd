"""Reads a table's rows, and files each under the hashes of its labels."""

import contextlib
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from starpir import limits
from starpir.errors import InputError, InvalidKeyError
from starpir.formats import bucket
from starpir.formats.keys import KeyRules, KeyType
from starpir.text import byte_size, printable
from starpir_services.publisher import spill
from starpir_services.publisher.levels import LevelChooser
from starpir_services.publisher.progress import Progress
from starpir_services.publisher.sources import Table

Parsed = TypeVar("Parsed")
# From a table's rows and bytes to the size of an even bucket.
_BucketBytes = Callable[[int, int], float]

_EXAMPLES = 3
_REPORT_ROWS = 1 << 16


@dataclass
class Filing:
    """`rules` are final, and the counts complete, once `batches` is exhausted."""

    table: Table
    rules: KeyRules
    progress: Progress
    rows: int = 0
    examples: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def batches(
        self, salt: bytes, spool: Path | None = None, bucket_bytes: _BucketBytes | None = None
    ) -> Iterator[tuple[spill.Hashes, list[bytes]]]:
        """Chooses the levels if it is given `bucket_bytes`, and otherwise keeps the rules' own."""
        if not self.rules.grammar.finest_levels:
            filed = self._read(self.rules.filed)
        elif bucket_bytes:
            filed = self._at_chosen_levels(spool, bucket_bytes)
        else:
            filed = self._read(self._at_kept_levels)
        key_hash = bucket.hasher(salt)
        while True:
            hashes, entries, cost = [], [], 0
            for labels, row in filed:
                hashes.append(key_hash(labels[0].encode()))
                entries.append(row)
                if len(labels) > 1:
                    hashes.append(key_hash(labels[1].encode()))
                    entries.append(bucket.second_copy(row))
                if (cost := cost + len(row) + spill.ROW_COST) >= spill.BATCH_BYTES:
                    break
            if not entries:
                return
            yield np.array(hashes, np.uint32), entries

    def _at_kept_levels(self, key: str, end: str | None) -> tuple[str, ...]:
        """Adds a level for a row that none can hold. No row that had a level moves to that."""
        scope = self.rules.scope(key, end)
        if self.rules.level_for(scope) is None:
            levels = list(self.rules.levels)
            levels[scope.family] = tuple(sorted({*levels[scope.family], scope.level}))
            self.rules = replace(self.rules, levels=tuple(levels))
        return self.rules.labels(scope)

    def _at_chosen_levels(
        self, spool: Path | None, bucket_bytes: _BucketBytes
    ) -> Iterator[tuple[tuple[str, ...], bytes]]:
        """The levels follow from all the rows, so these wait in a temporary file."""
        chooser, total = LevelChooser(self.rules), 0

        def rows() -> Iterator[bytes]:
            nonlocal total
            for scope, row in self._read(self.rules.scope):
                chooser.add(scope, len(row))
                total += len(row)
                yield row

        with contextlib.closing(spill.Queue(spool)) as queue:
            queue.extend(rows())
            self.rules = chooser.choose(bucket_bytes(self.rows, total))
            yield from self._filed_again(queue)

    def _filed_again(self, rows: Iterable[bytes]) -> Iterator[tuple[tuple[str, ...], bytes]]:
        key_at, end_at = self.table.key_index, self.table.end_index
        for row in rows:
            end = None if end_at is None else bucket.cell(row, end_at)
            yield self.rules.filed(bucket.cell(row, key_at) or "", end), row

    def _read(self, parse: Callable[[str, str | None], Parsed]) -> Iterator[tuple[Parsed, bytes]]:
        table, pack_row = self.table, bucket.pack_row
        key_at, end_at = table.key_index, table.end_index
        for cells in table.rows:
            key, row = cells[key_at] or "", pack_row(cells)
            end = cells[end_at] if end_at is not None and end_at < len(cells) else None
            try:
                parsed = parse(key, end)
            except InvalidKeyError as error:
                shown = printable(f"{key}-{end}" if end else key, 100)
                table.reject(f'the key "{shown}" is invalid, as {error}')
                continue
            if len(row) > limits.MAX_ROW_BYTES:
                raise InputError(
                    f"The row with key '{printable(key, 60)}' is over "
                    f"{byte_size(limits.MAX_ROW_BYTES)}. Publish such values as files."
                )
            if not key.isascii() and not self.doubts:
                self._check_characters(key)
            if self.rows < _EXAMPLES:
                self.examples.append(f"{key}-{end}" if end else key)
            self.rows += 1
            if not self.rows % _REPORT_ROWS:
                self.progress("Reading", table.position(), table.size)
            yield parsed, row
        self.progress("Reading", table.position(), table.size)

    def _check_characters(self, key: str) -> None:
        if "Cn" in map(unicodedata.category, key):
            self.doubts.append(
                f"The key '{printable(key, 60)}' has a character newer than this Python's "
                f"Unicode {unicodedata.unidata_version}. If it is a letter or an accent, newer "
                "clients may not find such keys; publish with a newer Python."
            )


def rules_for(table: Table, ignore_case: bool) -> KeyRules:
    """The rules that the options ask for, without levels yet."""
    key_type, subdomains = KeyType(table.key_type), table.reading.subdomains
    if subdomains and key_type is not KeyType.DOMAIN:
        raise InputError(
            f"--subdomains applies to domains, and these keys are read as {key_type}. Add "
            "--key-type domain, or leave it out."
        )
    if table.end_index is not None and key_type is not KeyType.IP:
        raise InputError(
            f"--key-end applies to addresses, and these keys are read as {key_type}. Add "
            "--key-type ip, or leave it out."
        )
    if ignore_case and key_type is KeyType.URL:
        raise InputError("The case of a URL's path matters. Leave out --ignore-case.")
    # The other types ignore case by themselves.
    return KeyRules(key_type, ignore_case and key_type is KeyType.TEXT, subdomains)
