"""The sizes of one retrieval's queries and answers, which every party works out alike."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

from starpir import limits
from starpir.errors import InputError
from starpir.formats.manifest import Manifest
from starpir.scheme.params import Params
from starpir.text import byte_size
from starpir.v1 import ticket_pb2 as pb


@dataclass(frozen=True)
class Shape:
    """`batch` items of a dataset whose longest slot has `slot_bytes`.

    A query has the axes (rows, slots, L) and an answer (rows, columns).
    """

    params: Params
    batch: int
    slot_bytes: int

    def __post_init__(self) -> None:
        most = min(limits.MAX_BATCH, limits.MAX_ANSWER_ROWS // self.params.S)
        if not 1 <= self.batch <= most:
            raise InputError(f"A batch has 1 to {most} items, not {self.batch}. Split it.")

    @classmethod
    def requested(cls, manifest: Manifest, message: pb.Shape) -> "Shape":
        """The shape that a request asks for, if the manifest and the limits allow it."""
        stored = manifest.params
        params = Params(stored.n, stored.k, message.t, message.b, message.r)
        if manifest.masked and params != stored:
            raise InputError(
                f"The publisher fixed t={stored.t}, b={stored.b}, r={stored.r} for the "
                f"{manifest.mode} dataset '{manifest.name}'. Leave out t, b and r."
            )
        shape = cls(params, message.batch, manifest.slot_bytes)
        if shape.batch > largest_batch(params, manifest.slot_count):
            raise InputError(
                f"The query is over the limit of {byte_size(limits.MAX_QUERY_BYTES)} per node. "
                "Ask for fewer items at once."
            )
        return shape

    def message(self) -> pb.Shape:
        return pb.Shape(t=self.params.t, b=self.params.b, r=self.params.r, batch=self.batch)

    @functools.cached_property
    def rows(self) -> int:
        return self.batch * self.params.S

    @functools.cached_property
    def columns(self) -> int:
        return self.params.stripe_width(self.slot_bytes)

    @functools.cached_property
    def chunk_columns(self) -> int:
        return min(self.columns, limits.CHUNK_BYTES // self.rows // 64 * 64)

    def query_bytes(self, slots: int) -> int:
        return self.rows * slots * self.params.L

    def chunks(self) -> Iterator[tuple[int, int]]:
        """The first column and the width of each message of an answer or a mask."""
        columns, step = self.columns, self.chunk_columns
        for first in range(0, columns, step):
            yield first, min(step, columns - first)


def largest_batch(params: Params, slots: int) -> int:
    """How many items fit in one request."""
    per_item = params.S * params.L * slots
    if per_item > limits.MAX_QUERY_BYTES:
        raise InputError(
            f"With S={params.S} rounds and L={params.L} stripes, a query over {slots} slots takes "
            f"{byte_size(per_item)} per node; the limit is {byte_size(limits.MAX_QUERY_BYTES)}. "
            "Split the dataset, or choose other parameters with `starpir plan`."
        )
    return min(
        limits.MAX_BATCH, limits.MAX_ANSWER_ROWS // params.S, limits.MAX_QUERY_BYTES // per_item
    )
