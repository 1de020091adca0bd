"""A table becomes one slot for each hash bucket."""

import collections
import itertools
import math
import operator
import os
import unicodedata
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from starpir import limits
from starpir.errors import InputError
from starpir.formats import bucket, seal, slot
from starpir.formats.manifest import SALT_BYTES, TableInfo
from starpir.scheme.params import Params
from starpir.text import byte_size, printable
from starpir_services.publisher import spill as spilling
from starpir_services.publisher.draft import Draft
from starpir_services.publisher.encoder import Stream
from starpir_services.publisher.progress import Progress
from starpir_services.publisher.sources import Table
from starpir_services.publisher.workers import Sealer

# The bytes of the rows are counted in this many equal ranges of the hash.
_CELL_BITS = 20
_CELLS = 1 << _CELL_BITS


def draft(
    table: Table,
    params: Params,
    ignore_case: bool,
    sealer: Sealer | None,
    spill: spilling.Spill,
    progress: Progress,
) -> Draft:
    """Reads the whole table before anything is sealed or sent, so that a bad row costs little."""
    salt = os.urandom(SALT_BYTES)
    overhead = bucket.ENTRY_OVERHEAD + (seal.ROW_OVERHEAD if sealer else 0)
    doubts: list[str] = []
    cells, count = np.zeros(_CELLS, np.int64), 0
    for hashes, rows in _hashed(table, salt, ignore_case, doubts):
        sizes = np.fromiter(map(len, rows), np.int64, len(rows)) + overhead
        np.add.at(cells, hashes >> (32 - _CELL_BITS), sizes)
        spill.add(hashes, rows)
        count += len(rows)
        progress("Reading", table.position(), table.size)
    if cells.max() > limits.MAX_KEY_ROWS_BYTES:
        raise InputError(
            f"The rows of one key take over {byte_size(limits.MAX_KEY_ROWS_BYTES)}, and every "
            "lookup would download that much. Choose a more selective --key."
        )
    buckets, notes = choose_buckets(cells, params), table.notes + doubts
    total, heaviest = int(cells.sum()), int(cells.max())
    if heaviest > max(64 * limits.KIB, 4 * total / _even_buckets(total, params)):
        notes.append(
            f"The rows of one key take {byte_size(heaviest)}, which makes every lookup large. "
            "Choose a more selective --key, or publish long values apart."
        )
    if sealer:
        sealer = replace(sealer, key_column=table.key_index, ignore_case=ignore_case)
    info = TableInfo(tuple(table.columns), table.key_index, salt, ignore_case)
    return Draft(buckets, total, _buckets(spill, buckets, sealer), count, notes, table=info)


def choose_buckets(cells: NDArray[np.int64], params: Params) -> int:
    """The count that makes a query plus an answer smallest, given how the rows really fell."""
    running = np.concatenate([[0], np.cumsum(cells)])
    most = min(len(cells) // 4, limits.MAX_QUERY_BYTES // (params.S * params.L))

    def cost(buckets: int) -> int:
        edges = np.arange(buckets + 1) * len(cells) // buckets
        largest = int(np.diff(running[edges]).max())
        return params.L * buckets + params.stripe_width(largest + slot.OVERHEAD)

    even = _even_buckets(int(running[-1]), params)
    candidates = {min(max(round(even * 2 ** (step / 16)), 1), most) for step in range(-64, 49)}
    return min(sorted(candidates), key=cost)


def _even_buckets(total: int, params: Params) -> float:
    """The best count if all buckets were of one size."""
    return max(math.sqrt(total / params.k) / params.L, 1)


def _hashed(
    table: Table, salt: bytes, ignore_case: bool, doubts: list[str]
) -> Iterator[tuple[spilling.Hashes, list[bytes]]]:
    key_hash, column = bucket.hasher(salt), table.key_index
    normalise, pack_row = bucket.normalise, bucket.pack_row
    while True:
        hashes, rows, cost = [], [], 0
        for cells in table.rows:
            key, row = cells[column] or "", pack_row(cells)
            if len(row) > limits.MAX_ROW_BYTES:
                raise InputError(
                    f"The row with key '{printable(key, 60)}' is over "
                    f"{byte_size(limits.MAX_ROW_BYTES)}. Publish such values as files."
                )
            if not key.isascii() and not doubts and "Cn" in map(unicodedata.category, key):
                doubts.append(
                    f"The key '{printable(key, 60)}' has a character newer than this Python's "
                    f"Unicode {unicodedata.unidata_version}. If it is a letter or an accent, newer "
                    "clients may not find such keys; publish with a newer Python."
                )
            hashes.append(key_hash(normalise(key, ignore_case).encode()))
            rows.append(row)
            if (cost := cost + len(row) + spilling.ROW_COST) >= spilling.BATCH_BYTES:
                break
        if not rows:
            return
        yield np.array(hashes, np.uint32), rows


def _buckets(spill: spilling.Spill, buckets: int, sealer: Sealer | None) -> Iterator[Stream]:
    # Sealing runs ahead of the grouping, so each batch's bucket numbers wait here for its rows.
    homes: collections.deque[list[int]] = collections.deque()

    def rows() -> Iterator[bytes]:
        for hashes, batch in spill.sorted():
            homes.append((hashes.astype(np.uint64) * np.uint64(buckets) >> np.uint64(32)).tolist())
            yield from batch

    def numbers() -> Iterator[int]:
        while homes:
            yield from homes.popleft()

    following = 0
    entries = zip(sealer.map(rows()) if sealer else rows(), numbers(), strict=True)
    for number, group in itertools.groupby(entries, key=operator.itemgetter(1)):
        yield from itertools.repeat(Stream(0, ()), number - following)
        content = bucket.pack([entry for entry, _ in group])
        yield Stream(len(content), (content,))
        following = number + 1
    yield from itertools.repeat(Stream(0, ()), buckets - following)
