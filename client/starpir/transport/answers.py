"""Sends one node its query and takes in its answer, within a size known in advance."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

import grpc
import numpy as np

from starpir import files, limits
from starpir.errors import FormatError
from starpir.field import Bytes
from starpir.formats.shape import Shape
from starpir.transport import calls
from starpir.v1.peer_pb2 import AnswerPartRequest
from starpir.v1.storage_pb2 import AnswerRequest, AnswerResponse

Request = TypeVar("Request", AnswerRequest, AnswerPartRequest)
Allocator = Callable[[int, int], Bytes]

# Tells a node that the call is one message each way, with a small answer.
SINGLE_HEADER = ("starpir-single", "1")
_SINGLE = grpc.aio.Metadata(SINGLE_HEADER)

# A retrieval whose answers are larger than this keeps them in temporary files.
_IN_MEMORY_BYTES = 96 * limits.MIB


def allocator(held_bytes: int, spool: Path | None) -> Allocator:
    """Makes the (rows, columns) arrays for answers that take `held_bytes` together."""
    if held_bytes <= _IN_MEMORY_BYTES:
        return lambda rows, columns: np.empty((rows, columns), np.uint8)
    return lambda rows, columns: files.spool(rows * columns, spool).reshape(rows, columns)


def requests(first: Request, query: Bytes) -> Iterator[Request]:
    message = first
    for piece in calls.split(query.reshape(-1).data):
        message.query = piece
        yield message
        message = type(first)()


class AnswerStub:
    """One message each way is a unary call on the wire, which costs grpcio far less."""

    def __init__(self, channel: grpc.aio.Channel) -> None:
        method = ("/starpir.v1.StorageService/Answer", AnswerRequest.SerializeToString)
        self._single = channel.unary_unary(*method, AnswerResponse.FromString)
        self._streaming = channel.stream_stream(*method, AnswerResponse.FromString)

    async def exchange(
        self,
        first: AnswerRequest,
        query: Bytes,
        shape: Shape,
        timeout: float,
        receive: Callable[[AnswerResponse], None],
    ) -> None:
        """Hands each reply to `receive`, which must bound the stream by raising."""
        if query.size <= limits.CHUNK_BYTES and shape.in_one_chunk:
            first.query, metadata = query.tobytes(), _SINGLE if shape.is_small else None
            receive(await calls.reply(self._single(first, timeout=timeout, metadata=metadata)))
            return
        async with calls.replies(self._streaming(requests(first, query), timeout=timeout)) as each:
            async for message in each:
                receive(message)


class Assembly:
    """One node's answer, built from messages that must each have exactly the right size."""

    def __init__(self, shape: Shape, allocate: Allocator) -> None:
        self._shape = shape
        self._allocate = allocate
        self._chunks = shape.chunks()
        self._answer: Bytes | None = None

    def add(self, data: bytes) -> None:
        shape, chunk = self._shape, next(self._chunks, None)
        if chunk is None or len(data) != chunk.size:
            raise FormatError("its answer has the wrong length", "length")
        values = np.frombuffer(data, np.uint8).reshape(chunk.dimensions)
        if shape.in_one_chunk:
            self._answer = values
            return
        if self._answer is None:
            self._answer = self._allocate(shape.rows, shape.columns)
        self._answer[chunk.rows, chunk.columns] = values

    def whole(self) -> Bytes:
        if self._answer is None or next(self._chunks, None):
            raise FormatError("its answer ended early", "length")
        return self._answer
