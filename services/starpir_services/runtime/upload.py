"""Streams one share to one server, for the publisher and for a node's front."""

import asyncio
from collections.abc import Awaitable

import grpc

from starpir import limits
from starpir.errors import UnavailableError
from starpir.text import printable
from starpir.transport import calls
from starpir.transport.faults import Cause, Fault, fault_of
from starpir.v1 import publishing_pb2 as pb

_HEARTBEAT_SECONDS = 20
# Bytes per second at which a server copies the slots that a patch leaves out.
_SLOW_COPY_RATE = 5e6


class StageStub:
    """Takes requests that are already serialized."""

    def __init__(self, channel: grpc.aio.Channel) -> None:
        method = "/starpir.v1.PublishingService/Stage"
        self.start: grpc.aio.StreamStreamMultiCallable[bytes, pb.StageResponse] = (
            channel.stream_stream(method, None, pb.StageResponse.FromString)
        )


def _with_data(message: pb.StageRequest, data: bytes | memoryview) -> bytes:
    """Serializes `message` with `data` as its field: one copy, where protobuf makes three."""
    prefix, size = bytearray([pb.StageRequest.DATA_FIELD_NUMBER << 3 | 2]), len(data)
    while size >= 0x80:
        prefix.append(size & 0x7F | 0x80)
        size >>= 7
    return b"".join((message.SerializeToString(), prefix, bytes([size]), data))


class UploadError(UnavailableError):
    def __init__(self, fault: Fault) -> None:
        super().__init__(f"{fault.reason}.")
        self.fault = fault


class Upload:
    """Fails if the server takes no message for `patience` seconds. Always `close` it."""

    def __init__(self, stub: StageStub, header: pb.StageHeader, patience: float) -> None:
        self._header: pb.StageHeader | None = header
        self._patience = patience
        if header.HasField("patch"):
            self._patience += header.expected_bytes / _SLOW_COPY_RATE
        self._call = stub.start()
        self._verdict = asyncio.create_task(self._await_verdict())
        self._slots = self._bytes = 0
        self._writing = asyncio.Lock()
        self._ended = False
        self._heartbeat = asyncio.create_task(self._keep_alive())

    async def send(
        self,
        widths: bytes = b"",
        data: bytes | memoryview = b"",
        names: bytes = b"",
        indices: bytes = b"",
    ) -> None:
        self._slots += len(widths) // 8
        self._bytes += len(data)
        await self._write(pb.StageRequest(widths=widths, names=names, indices=indices), data)

    async def finish(self) -> None:
        """Returns once the share is on the server's disk."""
        trailer = pb.StageTrailer(slot_count=self._slots, share_bytes=self._bytes)
        self._ended = True
        await self._write(pb.StageRequest(trailer=trailer))
        await self._step(self._call.done_writing())
        # The server still has to sync the share, and to pass it to its replicas.
        await asyncio.wait(
            [self._verdict], timeout=self._patience + self._bytes / limits.SLOW_TRANSFER_RATE
        )
        if not self._verdict.done():
            raise UploadError(Fault(Cause.LATE, "it did not confirm the upload in time"))
        if fault := self._verdict.result():
            raise UploadError(fault)

    async def close(self) -> None:
        self._call.cancel()
        await calls.cancel(self._verdict, self._heartbeat)

    async def _write(self, message: pb.StageRequest, data: bytes | memoryview = b"") -> None:
        if self._verdict.done():
            raise self._failure()
        if self._header is not None:
            message.header.CopyFrom(self._header)
            self._header = None
        async with self._writing:
            await self._step(self._call.write(_with_data(message, data)))

    async def _keep_alive(self) -> None:
        """The next piece may take long to make, and a server gives up on a silent stream."""
        while True:
            await asyncio.sleep(_HEARTBEAT_SECONDS)
            if self._ended:
                return
            await self._write(pb.StageRequest())

    async def _step(self, step: Awaitable[None]) -> None:
        try:
            async with asyncio.timeout(self._patience):
                await step
        except TimeoutError:
            raise UploadError(
                Fault(Cause.LATE, f"it took no data for {self._patience:.0f} s")
            ) from None
        except (grpc.aio.AioRpcError, grpc.aio.InternalError, asyncio.InvalidStateError):
            await asyncio.wait([self._verdict], timeout=1)
            raise self._failure() from None

    def _failure(self) -> UploadError:
        fault = self._verdict.result() if self._verdict.done() else None
        return UploadError(fault or Fault(Cause.DOWN, "it ended the upload early"))

    async def _await_verdict(self) -> Fault | None:
        try:
            async for response in self._call:
                if response is None:
                    return Fault(Cause.WRONG, "its reply does not parse")
                reason = printable(response.failure, 400).rstrip(".")
                return Fault(Cause.REFUSED, reason) if reason else None
        except grpc.aio.AioRpcError as error:
            return fault_of(error)
        except asyncio.CancelledError:
            # grpcio's way of saying that a write timed out and took the call with it.
            pass
        return Fault(Cause.DOWN, "it ended the upload without a reply")
