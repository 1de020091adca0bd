"""MaskService. The masking polynomials are derived from the ticket, and never leave here."""

import functools
import itertools
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Collection

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from starpir import limits
from starpir.background import offload
from starpir.errors import DeniedError, FormatError
from starpir.formats import tags
from starpir.formats import ticket as tickets
from starpir.scheme import mask
from starpir.v1 import beacon_pb2 as pb
from starpir.v1.beacon_pb2_grpc import MaskServiceServicer
from starpir_services.runtime.admission import AdmissionQueue
from starpir_services.runtime.callers import CALLER
from starpir_services.runtime.config import Capacity
from starpir_services.runtime.keys import BeaconSecret

# Replicas of different releases must derive equal masks, so this is part of the protocol.
_BLOCK = 32 * limits.KIB
# For each node, so that none can crowd out the others. It has a stream open for each answer.
_STREAMS = Capacity(active=256, queued=128, memory_mib=256)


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
        try:
            ticket, key = self._unlock(request.ticket.body, request.ticket.signature)
        except FormatError as error:
            raise DeniedError(str(error)) from None
        ticket.check_fresh(self._clock())
        shape, dimension = ticket.shape, ticket.shape.params.noise_dimension
        async with self._admissions[node].admit(node, 3 * shape.first_chunk.size):
            chunks = itertools.islice(enumerate(shape.chunks()), request.first_chunk, None)
            for number, chunk in chunks:
                work = functools.partial(chunk_mask, key, number, dimension, chunk.size, int(node))
                yield pb.GetMaskResponse(data=await offload(dimension * chunk.size, work))

    async def ListRevoked(
        self, request: pb.ListRevokedRequest, context: object
    ) -> pb.ListRevokedResponse:
        news = request.known != len(self._revoked)
        return pb.ListRevokedResponse(clients=sorted(self._revoked) if news else ())
