"""Buys the ticket for a symmetric retrieval, and with it the keys of sealed items."""

import contextlib
import time
from collections.abc import Awaitable, Sequence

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


class TicketPurchase:
    def __init__(self, call: Call, manifest: VerifiedManifest) -> None:
        self._call = call
        self._manifest = manifest
        self._request = pb.IssueTicketRequest()
        self._response = pb.IssueTicketResponse()
        self._asked = 0.0

    async def buy(
        self, shape: Shape, commitments: Sequence[bytes], labels: Sequence[str]
    ) -> list[bytes]:
        """The items' keys, if they are sealed."""
        manifest, policy = self._manifest, self._call.policy
        version, seal = manifest.value.version, manifest.value.seal
        blindings = [oprf.Blinding(version, label) for label in labels] if seal else []
        self._request = pb.IssueTicketRequest(
            manifest=manifest.message(),
            shape=shape.message(),
            commitments=commitments,
            blinded=[blinding.element for blinding in blindings],
            only_newest=policy.follows_newer,
        )
        await self._ask()
        response, public_key = self._response, seal.public_key if seal else b""
        try:
            if response.HasField("newer"):
                self._call.hear_of_newer(manifest, response.newer)
                raise FormatError("It named a newer version unasked.")
            policy.note_payment()
            if len(response.evaluations) != len(blindings):
                raise FormatError("It sent the wrong number of evaluations.")
            pairs = zip(blindings, response.evaluations, strict=True)
            return [blinding.item_key(proof, public_key) for blinding, proof in pairs]
        except FormatError as error:
            raise UnavailableError(
                f"The beacon gave a bad reply ({str(error).rstrip('.')}). Tell the owner."
            ) from None

    async def ticket(self) -> SignedTicket:
        """For a node that is asked now, which may be long after the first ones."""
        if time.monotonic() - self._asked > _RENEW_SECONDS:
            with contextlib.suppress(Error):
                await self._ask()
        return self._response.ticket

    async def _ask(self) -> None:
        def attempt(address: str, timeout: float) -> Awaitable[pb.IssueTicketResponse]:
            stub = self._call.channels.beacon(address, TicketServiceStub)
            return calls.reply(stub.IssueTicket(self._request, timeout=timeout))

        self._response = await self._call.beacon.call(attempt, self._call.deadline)
        self._asked = time.monotonic()
