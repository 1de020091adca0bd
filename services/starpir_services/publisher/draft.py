"""A version that is ready to be streamed to the nodes."""

from collections.abc import Iterable
from dataclasses import dataclass

from starpir.formats.manifest import TableInfo
from starpir_services.publisher.encoder import Stream


@dataclass(frozen=True)
class Draft:
    """`contents` has one stream for each slot; together they hold `content_bytes`."""

    slot_count: int
    content_bytes: int
    contents: Iterable[Stream]
    items: int
    notes: list[str]
    names: bytes = b""
    table: TableInfo | None = None
