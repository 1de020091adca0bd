"""What a source would become, in the terms that `plan` compares parameters by."""

import os

from starpir import limits
from starpir.errors import InputError
from starpir.formats import seal
from starpir.formats.manifest import SALT_BYTES
from starpir.scheme import buckets, plan
from starpir.scheme.params import Params
from starpir_services.publisher import filing, padding, sources, tables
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
    entry = size + tables.entry_overhead(sealed)
    return plan.Table(buckets.Spread.expected(rows, entry), _headroom(entry) if sealed else None)


def folder(path: str, sealed: bool) -> plan.Data:
    if not (items := sources.read_folder(path).items):
        raise InputError("The folder has no files. Check the source.")
    sizes = [seal.sealed_size(item.size) if sealed else item.size for item in items]
    return plan.Data(len(sizes), max(sizes), sum(sizes))


def table(
    source: sources.Table, params: Params, ignore_case: bool, sealed: bool, progress: Progress
) -> plan.Table:
    """Reads every row. `params` only guide the labels of ranges and subdomains."""
    filed = filing.Filing(source, filing.rules_for(source, ignore_case), progress)
    cells, entry_sizes = tables.weigh(filed, os.urandom(SALT_BYTES), params, sealed)
    spread = buckets.Spread.counted(cells)
    headroom = _headroom(spread.total // entry_sizes.total()) if sealed else None
    return plan.Table(spread, headroom, filed.rules.probes)


def _headroom(usual_entry: int) -> plan.Headroom:
    return lambda fullest, for_batches: padding.headroom(fullest, usual_entry, for_batches)
