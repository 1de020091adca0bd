"""A version that is ready to be streamed to the nodes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from starpir.formats.history import History
from starpir.formats.table import TableInfo
from starpir_services.publisher.digests import Digests
from starpir_services.publisher.encoder import Stream


@dataclass(frozen=True)
class Patch:
    """Makes a draft one of only the slots at `indices`, which rise. The parent gives the others.

    `history` and `names` are the parent's, and `superseded` the fingerprints of the slots that it
    loses. `widths` are those of all slots in the new version.
    """

    indices: Sequence[int]
    widths: NDArray[np.int64]
    superseded: Sequence[bytes]
    history: History
    names: bytes = b""


@dataclass(frozen=True)
class Draft:
    """`contents` has one stream for each slot; together they hold `content_bytes`.

    `examples` are the first few keys or names. `digests` has one for each stream that was read:
    a sealed draft adds them itself, and the signing of any other does.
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
    digests: Digests = field(default_factory=Digests)
    patch: Patch | None = None
