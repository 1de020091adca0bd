"""MaskService. The masking polynomials are derived from the ticket, and never leave here."""

import functools
import itertools
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Collection

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from starpir import limits
from starpir.background import offload
from starpir.errors import ClockError, DeniedError, FormatError, InputError
from starpir.formats import tags
from starpir.formats import ticket as tickets
from starpir.scheme import mask
from starpir.v1 import beacon_pb2 as pb
from starpir.v1.beacon_pb2_grpc import MaskServiceServicer
from starpir.v1.ticket_pb2 import SignedTicket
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


def chunk_mask(key: bytes, chunk: int, dimension: int, size: int, node: int) -> bytes:
    """The values at `node` of `size` polynomials with `dimension` coefficients each."""
    stream = Cipher(algorithms.AES(key), modes.CTR(tags.u64(chunk) + bytes(8))).encryptor()
    zeros = memoryview(bytes(dimension * min(size, _BLOCK)))
    values = []
    for start in range(0, size, _BLOCK):
        random = stream.update(zeros[: dimension * min(_BLOCK, size - start)])
        coefficients = np.frombuffer(random, np.uint8).reshape(dimension, -1)
        values.append(mask.evaluate(coefficients, node).data)
    return b"".join(values)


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
        public = secret.signing_key.public_key()

        # All n nodes bring the same ticket within moments.
        @functools.lru_cache(maxsize=256)
        def unlock(body: bytes, signature: bytes) -> tuple[tickets.Ticket, bytes]:
            ticket = tickets.verify(public, body, signature)
            return ticket, secret.derive(tags.MASK, ticket.answer_digest())

        self._unlock = unlock

    async def GetMask(
        self, request: pb.GetMaskRequest, context: object
    ) -> AsyncIterator[pb.GetMaskResponse]:
        # The certificate alone says whose mask this is.
        node = CALLER.get().name
        ticket, key = self._accept(request.ticket)
        shape, dimension = ticket.shape, ticket.shape.params.noise_dimension
        async with self._admissions[node].admit(node, 3 * shape.first_chunk.size):
            chunks = itertools.islice(enumerate(shape.chunks()), request.first_chunk, None)
            for number, chunk in chunks:
                work = functools.partial(chunk_mask, key, number, dimension, chunk.size, int(node))
                yield pb.GetMaskResponse(data=await offload(dimension * chunk.size, work))

    async def StreamMasks(
        self, request_iterator: AsyncIterator[pb.StreamMasksRequest], context: object
    ) -> AsyncIterator[pb.StreamMasksResponse]:
        node = CALLER.get().name
        async with self._standing[node].admit(node, 0):
            async for request in request_iterator:
                if len(request.tickets) > standing.MAX_TICKETS:
                    raise InputError(f"Send at most {standing.MAX_TICKETS} tickets at once.")
                masks = [await self._small_mask(each, int(node)) for each in request.tickets]
                yield pb.StreamMasksResponse(masks=masks)

    async def ListRevoked(
        self, request: pb.ListRevokedRequest, context: object
    ) -> pb.ListRevokedResponse:
        news = request.known != len(self._revoked)
        return pb.ListRevokedResponse(clients=sorted(self._revoked) if news else ())

    def _accept(self, signed: SignedTicket) -> tuple[tickets.Ticket, bytes]:
        """The ticket and the key of its masks."""
        try:
            ticket, key = self._unlock(signed.body, signed.signature)
        except FormatError as error:
            raise DeniedError(str(error)) from None
        ticket.check_fresh(self._clock())
        return ticket, key

    async def _small_mask(self, signed: SignedTicket, node: int) -> bytes:
        """Empty for a bad ticket, which must not end the stream for other clients' tickets."""
        try:
            ticket, key = self._accept(signed)
        except (DeniedError, ClockError):
            return b""
        if not standing.is_small(ticket.shape):
            return b""
        dimension, size = ticket.shape.params.noise_dimension, ticket.shape.answer_bytes
        work = functools.partial(chunk_mask, key, 0, dimension, size, node)
        return await offload(dimension * size, work)
