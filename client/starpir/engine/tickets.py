"""Buys the ticket for a symmetric retrieval, and with it the keys of sealed items."""

from collections.abc import Awaitable, Callable, Sequence

from starpir.errors import FormatError, UnavailableError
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


async def buy(
    channels: Channels,
    beacon: BeaconCaller,
    manifest: VerifiedManifest,
    shape: Shape,
    commitments: Sequence[bytes],
    labels: Sequence[str],
    deadline: calls.Deadline,
    move_to: Callable[[SignedManifest], None] | None,
) -> tuple[SignedTicket, list[bytes]]:
    """With `move_to`, a replaced version is not paid for: it gets the newer one, and raises."""
    version, seal = manifest.value.version, manifest.value.seal
    blindings = [oprf.Blinding(version, label) for label in labels] if seal else []
    request = pb.IssueTicketRequest(
        manifest=manifest.message(),
        shape=shape.message(),
        commitments=commitments,
        blinded=[blinding.element for blinding in blindings],
        only_newest=move_to is not None,
    )

    def attempt(address: str, timeout: float) -> Awaitable[pb.IssueTicketResponse]:
        stub = channels.beacon(address, TicketServiceStub)
        return calls.reply(stub.IssueTicket(request, timeout=timeout))

    response = await beacon.call(attempt, deadline)
    try:
        if move_to and response.HasField("newer"):
            move_to(response.newer)
            raise FormatError("It named an older version as newer.")
        if len(response.evaluations) != len(blindings):
            raise FormatError("It sent the wrong number of evaluations.")
        pairs = zip(blindings, response.evaluations, strict=True)
        public_key = seal.public_key if seal else b""
        return response.ticket, [each.item_key(proof, public_key) for each, proof in pairs]
    except FormatError as error:
        raise UnavailableError(f"The beacon gave a bad reply. {error} Tell the owner.") from None
