"""What a publish made of its source, and what reading the result will cost."""

from dataclasses import dataclass, replace

from starpir.formats import slot
from starpir.formats.manifest import VERSION_BYTES, Kind, Manifest, Mode
from starpir.results import DatasetInfo
from starpir.scheme import layout
from starpir.scheme.params import Params
from starpir_services.publisher.draft import Draft
from starpir_services.publisher.release import Published
from starpir_services.publisher.sources import Table


@dataclass(frozen=True)
class Publication(Published):
    """`notes` holds all that there is to tell, and `warnings` those of them that are doubts.

    `format` is the source's. `request_bytes` is what one get or lookup moves to and from all
    nodes, and `batch_bytes` what a call for `batch` keys does. `differences` are those from the
    version replaced. A dry run has serial 0, and it alone has `examples`: the first keys or names.
    """

    warnings: list[str]
    format: str
    request_bytes: int
    dry_run: bool
    examples: list[str]
    batch: int | None
    batch_bytes: int | None
    differences: list[str]


def summarise(
    published: Published,
    draft: Draft,
    table: Table | None,
    batch: int | None,
    differences: list[str],
) -> Publication:
    info, dry_run = published.info, not published.info.serial
    params = Params(info.n, info.k, info.t, info.b, info.r)
    sizes = params, info.slots, info.slot_bytes

    def traffic(keys: int) -> int:
        return info.n * sum(layout.traffic(*sizes, layout.cheapest(*sizes, keys * info.probes)))

    told = replace(published, notes=(table.notes if table else []) + published.notes)
    return Publication(
        **vars(told),
        warnings=published.notes,
        format=table.format if table else "folder",
        request_bytes=traffic(1),
        dry_run=dry_run,
        examples=draft.examples if dry_run else [],
        batch=batch,
        batch_bytes=traffic(batch) if batch else None,
        differences=differences,
    )


def unpublished(draft: Draft, name: str, mode: Mode, params: Params) -> Published:
    """What publishing the draft would give."""
    layout.largest_batch(params, draft.slot_count)
    kind = Kind.TABLE if draft.table else Kind.FOLDER
    sizes = draft.slot_count, draft.longest + slot.OVERHEAD
    value = Manifest(
        name, 0, bytes(VERSION_BYTES), 0, kind, mode, params, *sizes, table=draft.table
    )
    share_bytes = (draft.content_bytes + draft.slot_count * slot.OVERHEAD) // params.k
    return Published(DatasetInfo.of(value), draft.items, share_bytes, [], False, draft.notes)
