"""A table becomes one slot for each hash bucket."""

import collections
import itertools
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from starpir import limits
from starpir.errors import InputError
from starpir.formats import bucket, seal
from starpir.formats.manifest import SALT_BYTES
from starpir.formats.table import TableInfo
from starpir.scheme import buckets as sizing
from starpir.scheme.params import Params
from starpir.text import byte_size
from starpir_services.publisher import filing, padding
from starpir_services.publisher import spill as spilling
from starpir_services.publisher.digests import Digests, digest_of
from starpir_services.publisher.draft import Draft
from starpir_services.publisher.encoder import Stream
from starpir_services.publisher.progress import Progress
from starpir_services.publisher.sources import Table
from starpir_services.publisher.workers import Sealer


def draft(
    table: Table,
    params: Params,
    ignore_case: bool,
    batch: int | None,
    sealer: Sealer | None,
    spill: spilling.Spill,
    spool: Path | None,
    progress: Progress,
) -> Draft:
    """Reads the whole table before anything is sealed or sent, so that a bad row costs little."""
    salt = os.urandom(SALT_BYTES)
    filed = filing.Filing(table, filing.rules_for(table, ignore_case), progress)
    cells, entry_sizes = weigh(filed, salt, params, bool(sealer), spool, spill)
    total, heaviest = int(cells.sum()), int(cells.max())
    if heaviest > limits.MAX_KEY_ROWS_BYTES:
        raise InputError(
            f"The rows of one key take over {byte_size(limits.MAX_KEY_ROWS_BYTES)}, and every "
            "lookup would download that much. Choose a more selective --key."
        )
    warnings = table.warnings + filed.doubts
    if heaviest > max(64 * limits.KIB, 4 * total / sizing.even_count(total, params)):
        warnings.append(
            f"The rows of one key take {byte_size(heaviest)}, which makes every lookup large. "
            "Choose a more selective --key, or publish long values apart."
        )

    info = TableInfo(tuple(table.columns), table.key_index, salt, filed.rules, table.end_index)
    items = batch * filed.rules.probes if batch else 1
    buckets = sizing.choose(sizing.Spread.counted(cells), params, padded=bool(sealer), items=items)
    longest = _longest(spill, buckets, entry_overhead(bool(sealer)))
    plain, digests = by_bucket(spill, buckets), Digests()
    contents = map(bucket.pack, plain)
    if sealer:
        longest += padding.headroom(longest, total // entry_sizes.total(), (batch or 1) > 1)
        total, sealed = buckets * longest, _sealed(plain, replace(sealer, table=info), digests)
        contents = map(padding.Padding(entry_sizes, longest).pad, sealed)
    return Draft(
        slot_count=buckets,
        content_bytes=total,
        longest=longest,
        contents=(Stream(len(content), (content,)) for content in contents),
        items=filed.rows,
        notes=warnings,
        table=info,
        examples=filed.examples,
        digests=digests,
    )


def entry_overhead(sealed: bool) -> int:
    return bucket.ENTRY_OVERHEAD + (seal.ROW_OVERHEAD if sealed else 0)


def weigh(
    filed: filing.Filing,
    salt: bytes,
    params: Params,
    sealed: bool,
    spool: Path | None = None,
    spill: spilling.Spill | None = None,
) -> tuple[NDArray[np.int64], collections.Counter[int]]:
    """Reads every row, into `spill` if there is one.

    Gives the bytes in each cell of the hash and, if they are sealed, the entries by their size.
    """
    overhead = entry_overhead(sealed)

    def even_bucket(rows: int, size: int) -> float:
        return size / sizing.even_count(size + rows * overhead, params)

    cells, entry_sizes = np.zeros(1 << sizing.CELL_BITS, np.int64), collections.Counter[int]()
    for hashes, entries in filed.batches(salt, spool, even_bucket):
        sizes = _sizes(entries, overhead)
        np.add.at(cells, hashes >> (32 - sizing.CELL_BITS), sizes)
        if sealed:
            entry_sizes.update(sizes.tolist())
        if spill:
            spill.add(hashes, entries)
    return cells, entry_sizes


def _sizes(entries: list[bytes], overhead: int) -> NDArray[np.int64]:
    return np.fromiter(map(len, entries), np.int64, len(entries)) + overhead


def _homes(hashes: spilling.Hashes, buckets: int) -> NDArray[np.int64]:
    return hashes.astype(np.int64) * buckets >> 32


def _longest(spill: spilling.Spill, buckets: int, overhead: int) -> int:
    loads = np.zeros(buckets, np.int64)
    for hashes, entries in spill.unsorted():
        np.add.at(loads, _homes(hashes, buckets), _sizes(entries, overhead))
    return int(loads.max())


def by_bucket(spill: spilling.Spill, buckets: int) -> Iterator[list[bytes]]:
    """The entries of every bucket in turn."""
    number, entries = 0, list[bytes]()
    for hashes, batch in spill.sorted():
        homes, start = _homes(hashes, buckets), 0
        for stop in np.searchsorted(homes, np.arange(number, homes[-1]), "right").tolist():
            yield entries + batch[start:stop]
            number, entries, start = number + 1, [], stop
        entries += batch[start:]
    yield entries
    yield from ([] for _ in range(number + 1, buckets))


def _sealed(plain: Iterator[list[bytes]], sealer: Sealer, digests: Digests) -> Iterator[bytes]:
    # Sealing runs ahead, so the buckets' numbers of rows wait here.
    counts: collections.deque[int] = collections.deque()

    def rows() -> Iterator[bytes]:
        for entries in plain:
            digests.append(digest_of(bucket.pack(entries)))
            counts.append(len(entries))
            yield from entries

    sealed = sealer.map(rows())
    for first in sealed:
        while not (count := counts.popleft()):
            yield b""
        yield bucket.pack([first, *itertools.islice(sealed, count - 1)])
    yield from (b"" for _ in counts)
