"""Nodes that misbehave towards clients, built around the real one.

Run as `python -m starpir_services.cluster.faults KIND CONFIG`.
"""

import asyncio
import contextlib
import json
import os
import sys
from collections.abc import AsyncGenerator, AsyncIterator

from starpir.config.identity import Role
from starpir.v1 import storage_pb2 as pb
from starpir_services.runtime.callers import CALLER
from starpir_services.storage.config import NodeConfig
from starpir_services.storage.node import run
from starpir_services.storage.reading import StorageService

_Requests = AsyncIterator[pb.AnswerRequest]
_Responses = AsyncGenerator[pb.AnswerResponse]


class Lying(StorageService):
    """Answers with random bytes of the right length."""

    def corrupt(self, data: bytes) -> bytes:
        return os.urandom(len(data))

    async def Answer(self, request_iterator: _Requests, context: object) -> _Responses:
        async with contextlib.aclosing(super().Answer(request_iterator, context)) as honest:
            async for response in honest:
                response.data = self.corrupt(response.data)
                yield response


class Flipping(Lying):
    """Flips the last bit of each message."""

    def corrupt(self, data: bytes) -> bytes:
        return data[:-1] + bytes([data[-1] ^ 1])


class Slow(StorageService):
    """Keeps clients waiting at every call. The publisher waits only when it probes."""

    seconds = 2.0

    async def stall(self) -> None:
        if CALLER.get().role is Role.CLIENT:
            await asyncio.sleep(self.seconds)

    async def ListDatasets(
        self, request: pb.ListDatasetsRequest, context: object
    ) -> AsyncIterator[pb.ListDatasetsResponse]:
        await self.stall()
        async for response in super().ListDatasets(request, context):
            yield response

    async def GetManifest(
        self, request: pb.GetManifestRequest, context: object
    ) -> pb.GetManifestResponse:
        await self.stall()
        return await super().GetManifest(request, context)

    async def GetNames(
        self, request: pb.GetNamesRequest, context: object
    ) -> AsyncIterator[pb.GetNamesResponse]:
        await self.stall()
        async for response in super().GetNames(request, context):
            yield response

    async def Answer(self, request_iterator: _Requests, context: object) -> _Responses:
        await asyncio.sleep(self.seconds)
        async with contextlib.aclosing(super().Answer(request_iterator, context)) as honest:
            async for response in honest:
                yield response


class Hanging(Slow):
    seconds = 1e9


class Curious(StorageService):
    """The demo's witness: tells the process that started it all that a client sent."""

    async def Answer(self, request_iterator: _Requests, context: object) -> _Responses:
        async def overheard() -> _Requests:
            query = bytearray()
            async for request in request_iterator:
                query += request.query
                yield request
            print(json.dumps({"client": CALLER.get().name, "query": query.hex()}), flush=True)

        async with contextlib.aclosing(super().Answer(overheard(), context)) as honest:
            async for response in honest:
                yield response


KINDS = {"lie": Lying, "flip": Flipping, "slow": Slow, "hang": Hanging, "curious": Curious}

if __name__ == "__main__":
    run(NodeConfig.load(sys.argv[2]), KINDS[sys.argv[1]])
