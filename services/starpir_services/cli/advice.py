"""What `get` and `lookup` say of a call's cost. Nothing here touches the network."""

import itertools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from starpir import limits
from starpir.scheme import layout, plan
from starpir.scheme.params import Params
from starpir.text import byte_size

if TYPE_CHECKING:
    from starpir import DatasetInfo, Lookup, Retrieval

# Below these, a call is too small to be worth a word.
MANY_KEYS = 32
_LARGE_LOOKUP_BYTES = 16 * limits.MIB
_LARGE_DOWNLOAD_BYTES = limits.MIB

_PADDING_FACTOR = 16
_SMALL_FILE_BYTES = 64 * limits.KIB
_USUAL_ROW_BYTES = 100


def without_cover(retrievals: Sequence["Retrieval"]) -> Iterator[str]:
    report = retrievals[0].report
    modest = report.rate * report.downloaded_bytes / len(retrievals) / _PADDING_FACTOR
    if report.downloaded_bytes < _LARGE_DOWNLOAD_BYTES or modest < _SMALL_FILE_BYTES / 4:
        return
    for each in retrievals:
        if any(size > modest for size in itertools.accumulate(map(len, each.chunks()))):
            return
    yield (
        f"This downloaded {byte_size(report.downloaded_bytes)}, to hide among all files, the "
        "largest too. --cover SIZE, such as --cover 64KiB, hides only among the files up to that "
        "size and downloads less, but the nodes learn that you wanted none of the larger ones."
    )


def with_cover(
    retrieval: "Retrieval", info: "DatasetInfo | None", cover: int, typed: bool
) -> Iterator[str]:
    """`typed` says that the cover was on the command line, and not in client.toml."""
    report = retrieval.report
    if report.cover_bytes is None:
        cause = "a server runs an earlier release. Ask for an upgrade"
        if info is None:
            cause = f"the folder does not list its sizes, or {cause}"
        elif not info.lists_sizes:
            cause = "the folder does not list its sizes. Its owner can publish it with --list-sizes"
        yield f"The cover had no effect, as {cause}."
    elif report.cover_bytes >= 2 * cover:
        yield (
            f"A file is larger than the cover, which grew to {byte_size(report.cover_bytes)}. The "
            f"nodes can tell that you wanted one of over {byte_size(report.cover_bytes // 4)}."
        )
    elif typed and info and report.cover_items == info.slots:
        yield f"The cover had no effect, as every file fits in {byte_size(report.cover_bytes)}."


def on_batch(found: "Lookup", info: "DatasetInfo", keys: int) -> Iterator[str]:
    """The table's rows are taken to be like those that were found."""
    moved = found.report.uploaded_bytes + found.report.downloaded_bytes
    if moved < _LARGE_LOOKUP_BYTES:
        return
    from starpir_services.publisher import measuring

    rows = itertools.islice(itertools.chain.from_iterable(found.rows.values()), 1000)
    sizes = [len(",".join(row.values()).encode()) for row in rows] or [_USUAL_ROW_BYTES]
    size = min(max(round(sum(sizes) / len(sizes)), 1), limits.MAX_ROW_BYTES)
    sealed, params = info.mode != "plain", Params(info.n, info.k, info.t, info.b, info.r)
    count = max(
        info.slots * info.slot_bytes // measuring.even_table(1, size, sealed).spread.total, 1
    )
    table = measuring.even_table(min(count, measuring.MAX_ROWS), size, sealed)
    batch = min(keys, limits.MAX_PLANNED_KEYS)
    better = plan.cost_of(params, plan.Table(table.spread, table.headroom, info.probes), batch)
    stored = (params, info.slots, info.slot_bytes)
    current = sum(layout.traffic(*stored, layout.cheapest(*stored, batch * info.probes)))
    if (share := (better.upload + better.download) / current) < 1 / 2:
        yield (
            f"This lookup moved {byte_size(moved)}. It would be about {byte_size(share * moved)} "
            f"if the table's owner used `publish --batch {batch}`, which makes single keys dearer."
        )
