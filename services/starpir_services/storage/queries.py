"""Takes in a query: first a place in the node's capacity, then its bytes."""

import asyncio
from collections.abc import AsyncIterator

import numpy as np

from starpir import limits
from starpir.errors import InputError
from starpir.field import Bytes
from starpir.formats.shape import Shape
from starpir.transport.answers import Request
from starpir_services.runtime.admission import AdmissionQueue, Place
from starpir_services.runtime.interceptor import SINGLE
from starpir_services.storage.scanner import most_threads

# A caller that takes this much longer than the slowest rate allows gives up its place.
_UPLOAD_SECONDS = 30


class QueryReceiver:
    def __init__(self, admission: AdmissionQueue, threads: int) -> None:
        self._admission = admission
        self._threads = threads

    async def admit(self, client: str, shape: Shape, slots: int) -> Place:
        """Room for the query and its answer, to be held until that is sent."""
        cost = shape.query_bytes(slots) + self._answer_memory(shape)
        return await self._admission.enter(client, cost)

    def _answer_memory(self, shape: Shape) -> int:
        """Each thread that scans has a sum of its own. Four more chunks are in transit."""
        chunk = shape.first_chunk.size
        if shape.groups > 1:
            return (
                min(self._threads, most_threads(shape.answer_bytes)) * shape.answer_bytes
                + 4 * chunk
            )
        # Two chunks are scanned at once.
        return (2 * self._threads + 4) * chunk


async def receive(shape: Shape, slots: int, first: Request, rest: AsyncIterator[Request]) -> Bytes:
    """The query, of shape (query_rows, slots, L)."""
    size = shape.query_bytes(slots)
    query = np.empty(size, np.uint8)
    if SINGLE.get():
        if not shape.is_small:
            raise InputError(
                f"A single call has an answer of at most {limits.SMALL_ANSWER_BYTES} bytes. Leave "
                "out its header."
            )
        await _fill(query, first, rest)
    else:
        try:
            async with asyncio.timeout(_UPLOAD_SECONDS + size / limits.SLOWEST_QUERY_RATE):
                await _fill(query, first, rest)
        except TimeoutError:
            raise InputError("The query came too slowly, or its stream was left open.") from None
    return query.reshape(shape.query_rows, slots, shape.params.L)


async def _fill(query: Bytes, first: Request, rest: AsyncIterator[Request]) -> None:
    filled = 0
    message: Request | None = first
    while message is not None:
        piece = message.query
        if filled + len(piece) > len(query):
            raise InputError(f"The query is longer than the {len(query)} bytes of its shape.")
        if not piece and message is not first:
            raise InputError("Only the first message of a query may be without query bytes.")
        query[filled : filled + len(piece)] = np.frombuffer(piece, np.uint8)
        filled += len(piece)
        message = await anext(rest, None)
    if filled != len(query):
        raise InputError(f"The query has {filled} bytes, and its shape takes {len(query)}.")
