"""A version that is ready to be streamed to the nodes."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from starpir.formats.table import TableInfo
from starpir_services.publisher.encoder import Stream


@dataclass(frozen=True)
class Draft:
    """`contents` has one stream for each slot; together they hold `content_bytes`.

    `examples` are the first few keys or names.
    """

    slot_count: int
    content_bytes: int
    longest: int
    contents: Iterable[Stream]
    items: int
    notes: list[str]
    names: bytes = b""
    sizes: bytes = b""
    table: TableInfo | None = None
    examples: list[str] = field(default_factory=list)
