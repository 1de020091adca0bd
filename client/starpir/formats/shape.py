"""The sizes of one request's queries and answers, which every party works out alike."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from starpir import limits
from starpir.errors import InputError
from starpir.formats import slot
from starpir.formats.manifest import Manifest, Mode
from starpir.scheme.groups import Grouping
from starpir.scheme.layout import largest_batch, most_groups
from starpir.scheme.params import Params
from starpir.text import byte_size
from starpir.v1 import ticket_pb2 as pb

# What servers report. From 2 on they take extended shapes, and the beacon charges a call whole.
PROTOCOL = 2


class Chunk(NamedTuple):
    """The part of an answer or a mask that one message holds."""

    rows: slice
    columns: slice

    @property
    def dimensions(self) -> tuple[int, int]:
        return self.rows.stop - self.rows.start, self.columns.stop - self.columns.start

    @property
    def size(self) -> int:
        height, width = self.dimensions
        return height * width


@dataclass(frozen=True)
class Shape:
    """`tables` queries over the first `slot_bytes` of each slot, each summed in `groups` groups.

    With one group, a table is one item. `narrowed` says that `slot_bytes` is not the manifest's.
    A query has the axes (query_rows, slots, L) and an answer (rows, columns).
    """

    params: Params
    tables: int
    slot_bytes: int
    groups: int = 1
    seed: bytes = b""
    narrowed: bool = False

    def __post_init__(self) -> None:
        most = min(limits.MAX_BATCH, limits.MAX_ANSWER_ROWS // self.params.S)
        if not 1 <= self.tables <= most:
            raise InputError(f"A batch has 1 to {most} items, not {self.tables}. Split it.")
        if self.grouping.groups > 1 and self.sums > most_groups(self.params, self.slot_bytes):
            raise InputError(
                f"An answer has at most {limits.MAX_GROUPS} groups, of "
                f"{byte_size(limits.CHUNK_BYTES)} each and "
                f"{byte_size(limits.MAX_GROUPED_ANSWER_BYTES)} in all. Split the request."
            )

    @staticmethod
    @functools.lru_cache(maxsize=256)
    def of(
        params: Params, tables: int, slot_bytes: int, groups: int, seed: bytes, narrowed: bool
    ) -> "Shape":
        """Most requests have the shape of an earlier one, whose sizes are worked out already."""
        return Shape(params, tables, slot_bytes, groups, seed, narrowed)

    @classmethod
    def parse(cls, params: Params, slot_bytes: int, message: pb.Shape) -> "Shape":
        """`slot_bytes` applies unless the message narrows it."""
        batch, tables, groups = counts = message.batch, message.tables, message.groups
        narrow = message.slot_bytes
        shape = cls.of(
            params, tables or batch, narrow or slot_bytes, groups or 1, message.seed, bool(narrow)
        )
        if counts != ((0, shape.tables, shape.groups) if shape.extended else (shape.tables, 0, 0)):
            raise InputError("Set tables and groups in place of batch exactly for extended shapes.")
        return shape

    @classmethod
    def requested(cls, manifest: Manifest, message: pb.Shape) -> "Shape":
        """The shape that a request asks for, if the manifest and the limits allow it."""
        stored = manifest.params
        params = Params.of(stored.n, stored.k, message.t, message.b, message.r)
        if manifest.masked and params != stored:
            raise InputError(
                f"The publisher fixed t={stored.t}, b={stored.b}, r={stored.r} for the "
                f"{manifest.mode} dataset '{manifest.name}'. Leave out t, b and r."
            )
        if message.slot_bytes and not slot.OVERHEAD <= message.slot_bytes < manifest.slot_bytes:
            raise InputError(
                f"A narrowed slot has at least {slot.OVERHEAD} bytes, and fewer than the "
                f"manifest's {manifest.slot_bytes}."
            )
        shape = cls.parse(params, manifest.slot_bytes, message)
        if shape.groups > 1 and manifest.mode is Mode.SYMMETRIC:
            raise InputError(
                f"'{manifest.name}' is not sealed, so each group would give away an item. Ask "
                "without groups."
            )
        if shape.tables > largest_batch(params, manifest.slot_count):
            raise InputError(
                f"The query is over the limit of {byte_size(limits.MAX_QUERY_BYTES)} per node. "
                "Ask for fewer items at once."
            )
        return shape

    def message(self) -> pb.Shape:
        message = pb.Shape(t=self.params.t, b=self.params.b, r=self.params.r)
        if self.extended:
            # With no batch, a server that does not know the other fields refuses the request.
            message.tables, message.groups, message.seed = self.tables, self.groups, self.seed
            message.slot_bytes = self.slot_bytes if self.narrowed else 0
        else:
            message.batch = self.tables
        return message

    @property
    def extended(self) -> bool:
        return self.groups > 1 or self.narrowed

    @functools.cached_property
    def grouping(self) -> Grouping:
        return Grouping(self.tables, self.groups, self.seed)

    @functools.cached_property
    def sums(self) -> int:
        """The groups of all tables. Each decodes to one slot, or to zeros."""
        return self.tables * self.groups

    @functools.cached_property
    def query_rows(self) -> int:
        return self.tables * self.params.S

    @functools.cached_property
    def rows(self) -> int:
        return self.sums * self.params.S

    @functools.cached_property
    def columns(self) -> int:
        return self.params.stripe_width(self.slot_bytes)

    @functools.cached_property
    def answer_bytes(self) -> int:
        return self.rows * self.columns

    def query_bytes(self, slots: int) -> int:
        return self.query_rows * slots * self.params.L

    @functools.cached_property
    def first_chunk(self) -> Chunk:
        """None is larger. Groups are many and narrow, so their answers are cut into rows."""
        if self.groups > 1:
            rows, columns = min(self.rows, limits.CHUNK_BYTES // self.columns), self.columns
        else:
            rows, columns = self.rows, min(self.columns, limits.CHUNK_BYTES // self.rows // 64 * 64)
        return Chunk(slice(0, rows), slice(0, columns))

    @functools.cached_property
    def in_one_chunk(self) -> bool:
        return self.first_chunk.size == self.answer_bytes

    @functools.cached_property
    def is_small(self) -> bool:
        return self.answer_bytes <= limits.SMALL_ANSWER_BYTES and self.in_one_chunk

    def chunks(self) -> Iterator[Chunk]:
        return iter((self.first_chunk,)) if self.in_one_chunk else self._cut()

    def _cut(self) -> Iterator[Chunk]:
        height, width = self.first_chunk.dimensions
        for top in range(0, self.rows, height):
            for left in range(0, self.columns, width):
                bottom, right = min(top + height, self.rows), min(left + width, self.columns)
                yield Chunk(slice(top, bottom), slice(left, right))
