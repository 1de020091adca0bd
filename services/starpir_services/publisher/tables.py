"""A table becomes one slot for each hash bucket."""

import collections
import itertools
import math
import operator
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from starpir import limits
from starpir.errors import InputError
from starpir.formats import bucket, seal, slot
from starpir.formats.manifest import SALT_BYTES
from starpir.formats.table import TableInfo
from starpir.scheme.params import Params
from starpir.text import byte_size
from starpir_services.publisher import filing, padding
from starpir_services.publisher import spill as spilling
from starpir_services.publisher.draft import Draft
from starpir_services.publisher.encoder import Stream
from starpir_services.publisher.progress import Progress
from starpir_services.publisher.sources import Table
from starpir_services.publisher.workers import Sealer

# The bytes of the rows are counted in this many equal ranges of the hash.
_CELL_BITS = 20
_CELLS = 1 << _CELL_BITS
# Padding may make a sealed table this many times its size, or a small one this large.
_MOST_PADDED = 4
_SMALL_TABLE_BYTES = limits.MIB


def draft(
    table: Table,
    params: Params,
    ignore_case: bool,
    sealer: Sealer | None,
    spill: spilling.Spill,
    spool: Path | None,
    progress: Progress,
) -> Draft:
    """Reads the whole table before anything is sealed or sent, so that a bad row costs little."""
    salt = os.urandom(SALT_BYTES)
    overhead = bucket.ENTRY_OVERHEAD + (seal.ROW_OVERHEAD if sealer else 0)

    def even_bucket(rows: int, size: int) -> float:
        total = size + rows * overhead
        return total / _even_buckets(total, params) * size / total

    filed = filing.Filing(table, filing.rules_for(table, ignore_case), progress)
    cells, entry_sizes = np.zeros(_CELLS, np.int64), collections.Counter[int]()
    for hashes, entries in filed.batches(salt, spool, even_bucket):
        sizes = _sizes(entries, overhead)
        np.add.at(cells, hashes >> (32 - _CELL_BITS), sizes)
        if sealer:
            entry_sizes.update(sizes.tolist())
        spill.add(hashes, entries)
    total, heaviest = int(cells.sum()), int(cells.max())
    if heaviest > limits.MAX_KEY_ROWS_BYTES:
        raise InputError(
            f"The rows of one key take over {byte_size(limits.MAX_KEY_ROWS_BYTES)}, and every "
            "lookup would download that much. Choose a more selective --key."
        )
    warnings = table.warnings + filed.doubts
    if heaviest > max(64 * limits.KIB, 4 * total / _even_buckets(total, params)):
        warnings.append(
            f"The rows of one key take {byte_size(heaviest)}, which makes every lookup large. "
            "Choose a more selective --key, or publish long values apart."
        )

    info = TableInfo(tuple(table.columns), table.key_index, salt, filed.rules, table.end_index)
    buckets = choose_buckets(cells, params, padded=sealer is not None)
    longest = _longest(spill, buckets, overhead)
    contents = _buckets(spill, buckets, sealer and replace(sealer, table=info))
    if sealer:
        longest += padding.SMALLEST_FILLER
        total = buckets * longest
        contents = map(padding.Padding(entry_sizes, longest).pad, contents)
    return Draft(
        slot_count=buckets,
        content_bytes=total,
        longest=longest,
        contents=(Stream(len(content), (content,)) for content in contents),
        items=filed.rows,
        notes=warnings,
        table=info,
        examples=filed.examples,
    )


def choose_buckets(cells: NDArray[np.int64], params: Params, padded: bool = False) -> int:
    """The count that makes a query plus an answer smallest, given how the rows really fell."""
    running = np.concatenate([[0], np.cumsum(cells)])
    total = int(running[-1])
    most = min(len(cells) // 4, limits.MAX_QUERY_BYTES // (params.S * params.L))
    room = max(_MOST_PADDED * total, _SMALL_TABLE_BYTES) if padded else math.inf

    def cost(buckets: int) -> float:
        edges = np.arange(buckets + 1) * len(cells) // buckets
        largest = int(np.diff(running[edges]).max())
        if buckets * largest > room:
            return math.inf
        return params.L * buckets + params.stripe_width(largest + slot.OVERHEAD)

    even = _even_buckets(total, params)
    steps = range(-16 * math.ceil(math.log2(even)), 49)
    candidates = {min(max(round(even * 2 ** (step / 16)), 1), most) for step in steps}
    return min(sorted(candidates), key=cost)


def _even_buckets(total: int, params: Params) -> float:
    """The best count if all buckets were of one size."""
    return max(math.sqrt(total / params.k) / params.L, 1)


def _sizes(entries: list[bytes], overhead: int) -> NDArray[np.int64]:
    return np.fromiter(map(len, entries), np.int64, len(entries)) + overhead


def _homes(hashes: spilling.Hashes, buckets: int) -> NDArray[np.int64]:
    return hashes.astype(np.int64) * buckets >> 32


def _longest(spill: spilling.Spill, buckets: int, overhead: int) -> int:
    loads = np.zeros(buckets, np.int64)
    for hashes, entries in spill.unsorted():
        np.add.at(loads, _homes(hashes, buckets), _sizes(entries, overhead))
    return int(loads.max())


def _buckets(spill: spilling.Spill, buckets: int, sealer: Sealer | None) -> Iterator[bytes]:
    # Sealing runs ahead of the grouping, so each batch's bucket numbers wait here for its rows.
    homes: collections.deque[list[int]] = collections.deque()

    def rows() -> Iterator[bytes]:
        for hashes, batch in spill.sorted():
            homes.append(_homes(hashes, buckets).tolist())
            yield from batch

    def numbers() -> Iterator[int]:
        while homes:
            yield from homes.popleft()

    following = 0
    entries = zip(sealer.map(rows()) if sealer else rows(), numbers(), strict=True)
    for number, group in itertools.groupby(entries, key=operator.itemgetter(1)):
        yield from itertools.repeat(b"", number - following)
        yield bucket.pack([entry for entry, _ in group])
        following = number + 1
    yield from itertools.repeat(b"", buckets - following)
