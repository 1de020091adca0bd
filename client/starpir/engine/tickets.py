"""Buys the ticket for a symmetric retrieval, and with it the keys of sealed items."""

import contextlib
import time
from collections.abc import Awaitable, Callable, Sequence

from starpir.errors import Error, FormatError, UnavailableError
from starpir.formats import oprf
from starpir.formats.manifest import VerifiedManifest
from starpir.formats.shape import Shape
from starpir.transport import calls
from starpir.transport.beacon import BeaconCaller
from starpir.transport.channels import Channels
from starpir.v1 import beacon_pb2 as pb
from starpir.v1.beacon_pb2_grpc import TicketServiceStub
from starpir.v1.manifest_pb2 import SignedManifest
from starpir.v1.ticket_pb2 import SignedTicket

# A ticket older than this is asked for again before it is sent. That is free.
_RENEW_SECONDS = 20


class Purchase:
    def __init__(self, channels: Channels, beacon: BeaconCaller, deadline: calls.Deadline) -> None:
        self._channels = channels
        self._beacon = beacon
        self._deadline = deadline
        self._request = pb.IssueTicketRequest()
        self._response = pb.IssueTicketResponse()
        self._asked = 0.0

    async def buy(
        self,
        manifest: VerifiedManifest,
        shape: Shape,
        commitments: Sequence[bytes],
        labels: Sequence[str],
        move_to: Callable[[SignedManifest], None] | None,
    ) -> list[bytes]:
        """The items' keys, if they are sealed.

        With `move_to`, a replaced version is not paid for: it gets the newer one, and raises.
        """
        version, seal = manifest.value.version, manifest.value.seal
        blindings = [oprf.Blinding(version, label) for label in labels] if seal else []
        self._request = pb.IssueTicketRequest(
            manifest=manifest.message(),
            shape=shape.message(),
            commitments=commitments,
            blinded=[blinding.element for blinding in blindings],
            only_newest=move_to is not None,
        )
        await self._ask()
        response, public_key = self._response, seal.public_key if seal else b""
        try:
            if move_to and response.HasField("newer"):
                move_to(response.newer)
                raise FormatError("It named an older version as newer.")
            if len(response.evaluations) != len(blindings):
                raise FormatError("It sent the wrong number of evaluations.")
            pairs = zip(blindings, response.evaluations, strict=True)
            return [blinding.item_key(proof, public_key) for blinding, proof in pairs]
        except FormatError as error:
            raise UnavailableError(
                f"The beacon gave a bad reply. {error} Tell the owner."
            ) from None

    async def ticket(self) -> SignedTicket:
        """For a node that is asked now, which may be long after the first ones."""
        if time.monotonic() - self._asked > _RENEW_SECONDS:
            with contextlib.suppress(Error):
                await self._ask()
        return self._response.ticket

    async def _ask(self) -> None:
        def attempt(address: str, timeout: float) -> Awaitable[pb.IssueTicketResponse]:
            stub = self._channels.beacon(address, TicketServiceStub)
            return calls.reply(stub.IssueTicket(self._request, timeout=timeout))

        self._response = await self._beacon.call(attempt, self._deadline)
        self._asked = time.monotonic()
