"""What a source would become, in the terms that `plan` compares parameters by."""

import os

import numpy as np

from starpir import limits
from starpir.errors import InputError
from starpir.formats import bucket, seal
from starpir.formats.manifest import SALT_BYTES
from starpir.scheme import buckets, plan
from starpir.scheme.params import Params
from starpir_services.publisher import filing, padding, sources
from starpir_services.publisher.progress import Progress

MAX_ROWS = 10**10


def even_files(count: int, size: int, sealed: bool) -> plan.Data:
    given = plan.Data(count, size)
    return plan.Data(count, seal.sealed_size(size)) if sealed else given


def even_table(rows: int, size: int, sealed: bool) -> plan.Table:
    """`size` counts a row's cells, and a byte between each two."""
    if not 1 <= rows <= MAX_ROWS:
        raise InputError(f"Give 1 to {MAX_ROWS:,} rows, not {rows}.")
    if not 1 <= size <= limits.MAX_ROW_BYTES:
        raise InputError(f"A row has 1 to {limits.MAX_ROW_BYTES:,} bytes, not {size}.")
    return plan.Table(buckets.Spread.expected(rows, size + _overhead(sealed)), _filler(sealed))


def folder(path: str, sealed: bool) -> plan.Data:
    if not (items := sources.read_folder(path).items):
        raise InputError("The folder has no files. Check the source.")
    sizes = [seal.sealed_size(item.size) if sealed else item.size for item in items]
    return plan.Data(len(sizes), max(sizes), sum(sizes))


def table(
    source: sources.Table, params: Params, ignore_case: bool, sealed: bool, progress: Progress
) -> plan.Table:
    """Reads every row. `params` only guide the labels of ranges and subdomains."""
    overhead = _overhead(sealed)

    def even_bucket(rows: int, size: int) -> float:
        return size / buckets.even_count(size + rows * overhead, params)

    filed = filing.Filing(source, filing.rules_for(source, ignore_case), progress)
    cells = np.zeros(1 << buckets.CELL_BITS, np.int64)
    for hashes, entries in filed.batches(os.urandom(SALT_BYTES), None, even_bucket):
        sizes = [len(entry) + overhead for entry in entries]
        np.add.at(cells, hashes >> (32 - buckets.CELL_BITS), sizes)
    return plan.Table(buckets.Spread.counted(cells), _filler(sealed), filed.rules.probes)


def _overhead(sealed: bool) -> int:
    return bucket.ENTRY_OVERHEAD + (seal.ROW_OVERHEAD if sealed else 0)


def _filler(sealed: bool) -> int:
    return padding.SMALLEST_FILLER if sealed else 0
