"""MaskService. The masking polynomials are derived from the ticket, and never leave here."""

import asyncio
import functools
import itertools
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Collection, Sequence

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from starpir import limits
from starpir.background import offload
from starpir.errors import ClockError, DeniedError, FormatError, InputError
from starpir.field import Bytes
from starpir.formats import tags
from starpir.formats import ticket as tickets
from starpir.formats.shape import Shape
from starpir.scheme import mask
from starpir.transport import calls
from starpir.v1 import beacon_pb2 as pb
from starpir.v1.beacon_pb2_grpc import MaskServiceServicer
from starpir.v1.ticket_pb2 import SignedTicket
from starpir_services.beacon.outbox import Outbox
from starpir_services.runtime import standing
from starpir_services.runtime.admission import AdmissionQueue
from starpir_services.runtime.callers import CALLER
from starpir_services.runtime.config import Capacity
from starpir_services.runtime.keys import BeaconSecret

# Replicas of different releases must derive equal masks, so this is part of the protocol.
_BLOCK = 32 * limits.KIB
# For each node, so that none can crowd out the others. It has a stream open for each answer.
_STREAMS = Capacity(active=256, queued=128, memory_mib=256)
# Likewise. Each may hold a request and a reply of the largest size.
_STANDING = Capacity(active=32, queued=0)
# A node with more streams has replicas, and most of what they got unasked would go to waste.
_MOST_OFFERED = 2


def chunk_masks(key: bytes, chunk: int, dimension: int, size: int, nodes: Sequence[int]) -> Bytes:
    """A row for each node: its values of `size` polynomials with `dimension` coefficients each."""
    stream = Cipher(algorithms.AES(key), modes.CTR(tags.u64(chunk) + bytes(8))).encryptor()
    zeros = memoryview(bytes(dimension * min(size, _BLOCK)))
    values = np.empty((len(nodes), size), np.uint8)
    for start in range(0, size, _BLOCK):
        random = stream.update(zeros[: dimension * min(_BLOCK, size - start)])
        coefficients = np.frombuffer(random, np.uint8).reshape(dimension, -1)
        mask.evaluate(coefficients, tuple(nodes), values[:, start : start + _BLOCK])
    return values


async def _masks(key: bytes, shape: Shape, chunk: int, size: int, nodes: Sequence[int]) -> Bytes:
    dimension = shape.params.noise_dimension
    work = functools.partial(chunk_masks, key, chunk, dimension, size, nodes)
    return await offload(dimension * size * len(nodes), work)


class MaskService(MaskServiceServicer):
    def __init__(
        self, secret: BeaconSecret, revoked: Collection[str], clock: Callable[[], float]
    ) -> None:
        self._revoked = revoked
        self._clock = clock
        self._admissions = defaultdict[str, AdmissionQueue](
            lambda: AdmissionQueue(_STREAMS, parts=1)
        )
        self._standing = defaultdict[str, AdmissionQueue](
            lambda: AdmissionQueue(_STANDING, parts=1)
        )
        self._outboxes = defaultdict[int, list[Outbox]](list)
        self._secret = secret
        public = secret.signing_key.public_key()

        # All n nodes bring the same ticket within moments.
        @functools.lru_cache(maxsize=256)
        def unlock(body: bytes, signature: bytes) -> tuple[tickets.Ticket, bytes]:
            ticket = tickets.verify(public, body, signature)
            return ticket, self._key(ticket)

        self._unlock = unlock

    async def GetMask(
        self, request: pb.GetMaskRequest, context: object
    ) -> AsyncIterator[pb.GetMaskResponse]:
        # The certificate alone says whose mask this is.
        node = CALLER.get().name
        ticket, key = self._accept(request.ticket)
        shape = ticket.shape
        with await self._admissions[node].enter(node, 3 * shape.first_chunk.size):
            chunks = itertools.islice(enumerate(shape.chunks()), request.first_chunk, None)
            for number, chunk in chunks:
                values = await _masks(key, shape, number, chunk.size, [int(node)])
                yield pb.GetMaskResponse(data=values.tobytes())

    async def StreamMasks(
        self, request_iterator: AsyncIterator[pb.StreamMasksRequest], context: object
    ) -> AsyncIterator[pb.StreamMasksResponse]:
        node, outbox = CALLER.get().name, Outbox()
        with await self._standing[node].enter(node, 0):
            serving = asyncio.create_task(self._serve(int(node), request_iterator, outbox))
            try:
                while masks := await outbox.take():
                    yield pb.StreamMasksResponse(masks=masks)
                await serving
            finally:
                await calls.cancel(serving)

    async def send_ahead(self, ticket: tickets.Ticket, signed: SignedTicket) -> None:
        """Sends a new ticket's small masks to the nodes that listen, so that they need not ask."""
        shape = ticket.shape
        nodes = [node for node, each in self._outboxes.items() if 0 < len(each) <= _MOST_OFFERED]
        if not (shape.is_small and 0 < len(nodes) * shape.answer_bytes <= limits.CHUNK_BYTES):
            return
        rows = await _masks(self._key(ticket), shape, 0, shape.answer_bytes, nodes)
        for node, values in zip(nodes, rows, strict=True):
            own = pb.TicketMask(signature=signed.signature, data=values.tobytes())
            for outbox in self._outboxes[node]:
                outbox.offer(own)

    async def ListRevoked(
        self, request: pb.ListRevokedRequest, context: object
    ) -> pb.ListRevokedResponse:
        news = request.known != len(self._revoked)
        return pb.ListRevokedResponse(clients=sorted(self._revoked) if news else ())

    async def _serve(
        self, node: int, requests: AsyncIterator[pb.StreamMasksRequest], outbox: Outbox
    ) -> None:
        self._outboxes[node].append(outbox)
        try:
            async for request in requests:
                if len(request.tickets) > standing.MAX_TICKETS:
                    raise InputError(f"Send at most {standing.MAX_TICKETS} tickets at once.")
                await outbox.put([await self._small_mask(each, node) for each in request.tickets])
        finally:
            self._outboxes[node].remove(outbox)
            outbox.close()

    def _key(self, ticket: tickets.Ticket) -> bytes:
        return self._secret.derive(tags.MASK, ticket.answer_digest())

    def _accept(self, signed: SignedTicket) -> tuple[tickets.Ticket, bytes]:
        """The ticket and the key of its masks."""
        try:
            ticket, key = self._unlock(signed.body, signed.signature)
        except FormatError as error:
            raise DeniedError(str(error)) from None
        ticket.check_fresh(self._clock())
        return ticket, key

    async def _small_mask(self, signed: SignedTicket, node: int) -> pb.TicketMask:
        """Empty for a bad ticket, which must not end the stream for other clients' tickets."""
        reply = pb.TicketMask(signature=signed.signature[: standing.SIGNATURE_BYTES])
        try:
            ticket, key = self._accept(signed)
        except (DeniedError, ClockError):
            return reply
        if (shape := ticket.shape).is_small:
            reply.data = (await _masks(key, shape, 0, shape.answer_bytes, [node])).tobytes()
        return reply
