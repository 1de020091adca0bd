"""Buys the ticket for a symmetric retrieval, and with it the keys of sealed items."""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Sequence
from dataclasses import dataclass

from starpir import limits
from starpir.background import offload
from starpir.engine.call import Call
from starpir.errors import Error, FormatError, UnavailableError
from starpir.formats import oprf
from starpir.formats.manifest import VerifiedManifest
from starpir.formats.shape import Shape
from starpir.transport import calls
from starpir.v1 import beacon_pb2 as pb
from starpir.v1.beacon_pb2_grpc import TicketServiceStub
from starpir.v1.ticket_pb2 import SignedTicket

# A ticket older than this is asked for again before it is sent. That is free.
_RENEW_SECONDS = 20
# Blinding or finalizing one element takes about as long as handling this many bytes.
_ELEMENT_COST = 128 * limits.KIB


@dataclass(frozen=True)
class Bill:
    """Makes the first ticket of a call pay for all its items, so that it is charged whole."""

    id: bytes
    credits: int


class TicketPurchase:
    def __init__(self, call: Call, manifest: VerifiedManifest) -> None:
        self._call = call
        self._manifest = manifest
        self._request = pb.IssueTicketRequest()
        self._response = pb.IssueTicketResponse()
        self._asked = 0.0
        # Nodes are asked together, and one renewal serves them all.
        self._renewing = asyncio.Lock()

    async def buy(
        self, shape: Shape, commitments: Sequence[bytes], labels: Sequence[str], bill: Bill | None
    ) -> list[bytes]:
        """The items' keys, if they are sealed."""
        manifest, policy = self._manifest, self._call.policy
        origin, seal = manifest.value.origin, manifest.value.seal
        labels = labels if seal else []
        work = _ELEMENT_COST * len(labels)
        blinding = await offload(work, lambda: oprf.Blinding(origin, *labels))
        self._request = pb.IssueTicketRequest(
            manifest=manifest.message(),
            shape=shape.message(),
            commitments=commitments,
            blinded=blinding.elements,
            only_newest=policy.follows_newer,
            elements_per_proof=limits.MAX_ELEMENTS_PER_PROOF,
            bill=pb.Bill(id=bill.id, credits=bill.credits) if bill else None,
        )
        await self._ask()
        response = self._response
        try:
            if response.HasField("newer"):
                self._call.hear_of_newer(manifest, response.newer)
                raise FormatError("It named a newer version unasked.")
            policy.note_payment()
            if seal is None:
                return []
            return await offload(
                work, lambda: blinding.item_keys(response.evaluations, seal.public_key)
            )
        except FormatError as error:
            raise UnavailableError(
                f"The beacon gave a bad reply ({str(error).rstrip('.')}). Tell the owner."
            ) from None

    async def ticket(self) -> SignedTicket:
        """For a node that is asked now, which may be long after the first ones."""
        if time.monotonic() - self._asked > _RENEW_SECONDS:
            async with self._renewing:
                if time.monotonic() - self._asked > _RENEW_SECONDS:
                    with contextlib.suppress(Error):
                        await self._ask()
        return self._response.ticket

    async def _ask(self) -> None:
        def attempt(address: str, timeout: float) -> Awaitable[pb.IssueTicketResponse]:
            stub = self._call.channels.beacon(address, TicketServiceStub)
            return calls.reply(stub.IssueTicket(self._request, timeout=timeout))

        seconds = len(self._request.blinded) / limits.SLOW_UNSEALING_RATE
        self._response = await self._call.beacon.call(attempt, self._call.deadline, seconds)
        self._asked = time.monotonic()
