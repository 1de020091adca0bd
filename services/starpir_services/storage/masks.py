"""A node's side of a symmetric answer: checks the ticket, and adds the beacon's mask."""

import asyncio
import contextlib
import hmac
from collections.abc import AsyncGenerator, AsyncIterator, Callable

import grpc
import numpy as np

from starpir.background import offload
from starpir.errors import DeniedError, Error, FormatError, InputError, UnavailableError
from starpir.field import Bytes
from starpir.formats import ticket as tickets
from starpir.formats.manifest import Manifest
from starpir.formats.shape import Shape
from starpir.transport import calls
from starpir.transport.beacon import BeaconCaller
from starpir.transport.channels import Channels
from starpir.v1.beacon_pb2 import GetMaskRequest, GetMaskResponse
from starpir.v1.beacon_pb2_grpc import MaskServiceStub
from starpir.v1.storage_pb2 import AnswerRequest
from starpir.v1.ticket_pb2 import SignedTicket
from starpir_services.storage.maskline import MaskLine

_BEACON_SECONDS = 20


class AnswerMasker:
    def __init__(self, channels: Channels, node: int, clock: Callable[[], float]) -> None:
        self._channels = channels
        self._beacon = BeaconCaller(channels)
        self._node = node
        self._clock = clock

    def check_ticket(
        self, request: AnswerRequest, client: str, manifest: Manifest, shape: Shape
    ) -> tickets.Ticket:
        if not request.HasField("ticket"):
            raise DeniedError(
                f"'{manifest.name}' is {manifest.mode}. Get a ticket from the beacon."
            )
        key = self._channels.party.description.ticket_key
        try:
            ticket = tickets.verify(key, request.ticket.body, request.ticket.signature)
        except FormatError as error:
            raise DeniedError(f"{error} Get a new one.") from None
        if ticket.client != client:
            raise DeniedError("The ticket is another client's. Get your own.")
        if ticket.version != manifest.version:
            raise DeniedError("The ticket is for another version. Get a new one.")
        if ticket.shape != shape:
            raise DeniedError("The ticket is for another shape of query. Get a new one.")
        ticket.check_fresh(self._clock())
        if len(request.salt) != tickets.SALT_BYTES:
            raise InputError(f"A salt has {tickets.SALT_BYTES} bytes, not {len(request.salt)}.")
        return ticket

    async def check_query(self, ticket: tickets.Ticket, salt: bytes, query: Bytes) -> None:
        data = query.reshape(-1).data
        commitment = await offload(len(data), lambda: tickets.commit(salt, data))
        if not hmac.compare_digest(commitment, ticket.commitments[self._node - 1]):
            raise DeniedError("The ticket is for another query. Get a new one.")

    async def apply(
        self, ticket: SignedTicket, shape: Shape, answer: AsyncGenerator[Bytes]
    ) -> AsyncGenerator[Bytes]:
        """A mask that is not here yet is fetched while the scan runs. If that fails, it stops."""
        if shape.is_small and len(pad := self._line().take(ticket)) == shape.answer_bytes:
            async with contextlib.aclosing(answer):
                yield _masked(await anext(answer), pad)
            return
        mask = _MaskStream(self._channels, self._beacon, ticket, shape)
        async with contextlib.aclosing(answer), contextlib.aclosing(mask):
            for part in shape.chunks():
                scanning = asyncio.ensure_future(anext(answer))
                try:
                    pad = await mask.read(part.size)
                    chunk = await scanning
                except BaseException:
                    await calls.cancel(scanning)
                    raise
                yield _masked(chunk, pad)
            await anext(answer, None)

    def _line(self) -> MaskLine:
        return self._channels.beacon(self._beacon.preferred, MaskLine)


def _masked(chunk: Bytes, pad: bytes) -> Bytes:
    chunk ^= np.frombuffer(pad, np.uint8).reshape(chunk.shape)
    return chunk


def _single_mask(
    channel: grpc.aio.Channel,
) -> grpc.aio.UnaryUnaryMultiCallable[GetMaskRequest, GetMaskResponse]:
    """A mask of one chunk is a unary call on the wire, and much cheaper to ask for as one."""
    method = "/starpir.v1.MaskService/GetMask"
    return channel.unary_unary(method, GetMaskRequest.SerializeToString, GetMaskResponse.FromString)


class _MaskStream:
    """Masks are a function of the ticket, so a broken stream resumes on any replica."""

    def __init__(
        self, channels: Channels, beacon: BeaconCaller, ticket: SignedTicket, shape: Shape
    ) -> None:
        self._small = shape.is_small
        self._single = shape.in_one_chunk
        self._channels = channels
        self._beacon = beacon
        self._ticket = ticket
        self._chunk = 0
        self._stack = contextlib.AsyncExitStack()
        self._stream: AsyncIterator[GetMaskResponse] | None = None

    async def read(self, size: int) -> bytes:
        try:
            data = await self._beacon.call(self._attempt, calls.Deadline.after(_BEACON_SECONDS))
        except Error as error:
            self._channels.party.current().check_dates()
            raise UnavailableError(f"It got no mask, so it cannot answer. {error}") from None
        if len(data) != size:
            raise UnavailableError("The beacon's mask has the wrong length. Tell the owner.")
        self._chunk += 1
        return data

    async def aclose(self) -> None:
        self._stream = None
        await self._stack.aclose()

    async def _attempt(self, address: str, timeout: float) -> bytes:
        if self._small:
            deadline = calls.Deadline.after(timeout)
            async with asyncio.timeout(timeout):
                if mask := await self._channels.beacon(address, MaskLine).ask(self._ticket):
                    return mask
            timeout = deadline.left
        request = GetMaskRequest(ticket=self._ticket, first_chunk=self._chunk)
        if self._single:
            call_once = self._channels.beacon(address, _single_mask)
            return (await calls.reply(call_once(request, timeout=timeout))).data
        if self._stream is None:
            call = self._channels.beacon(address, MaskServiceStub).GetMask(request)
            self._stream = await self._stack.enter_async_context(calls.replies(call))
        try:
            async with asyncio.timeout(timeout):
                message = await anext(self._stream, None)
        except BaseException:
            await self.aclose()
            raise
        return message.data if message else b""
