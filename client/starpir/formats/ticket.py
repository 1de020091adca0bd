"""Commitments to queries, and the beacon's signed ticket over them."""

import functools
from dataclasses import dataclass, field

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from google.protobuf.message import DecodeError

from starpir.errors import ClockError, FormatError, InputError
from starpir.formats import tags
from starpir.formats.shape import Shape
from starpir.scheme.params import Params
from starpir.v1 import ticket_pb2 as pb

MAX_FORMAT = 2
SALT_BYTES = 64
COMMITMENT_BYTES = 32
MAX_SKEW_SECONDS = 60


def commit(salt: bytes, query: bytes | memoryview) -> bytes:
    return tags.digest(tags.COMMITMENT, salt, query)


@dataclass(frozen=True)
class Ticket:
    client: str
    version: bytes
    shape: Shape
    commitments: tuple[bytes, ...] = field(repr=False)
    issued: int
    expires: int

    def answer_digest(self) -> bytes:
        """Covers all that affects the answers, so that no mask meets two different queries."""
        return self._answer_digest

    @functools.cached_property
    def _answer_digest(self) -> bytes:
        shape, params = self.shape, self.shape.params
        numbers = (params.n, params.k, params.t, params.b, params.r, shape.tables, shape.slot_bytes)
        grouping = (tags.u64(shape.groups), shape.seed) if shape.groups > 1 else ()
        return tags.digest(
            tags.MASK, self.version, *map(tags.u64, numbers), *self.commitments, *grouping
        )

    def check_fresh(self, now: float) -> None:
        if now >= self.expires:
            raise ClockError(
                f"The ticket expired {now - self.expires:.0f} s ago by this server's clock. Ask "
                "for a new one; if it was new, this clock or the beacon's is wrong."
            )
        if now < self.issued - MAX_SKEW_SECONDS:
            raise ClockError(
                f"The ticket was issued {self.issued - now:.0f} s from now by this server's "
                "clock. Correct this clock or the beacon's."
            )


def _format(shape: Shape) -> int:
    return 2 if shape.extended else 1


def sign(key: Ed25519PrivateKey, ticket: Ticket) -> pb.SignedTicket:
    body = pb.Ticket(
        format=_format(ticket.shape),
        client=ticket.client,
        version=ticket.version,
        shape=ticket.shape.message(),
        k=ticket.shape.params.k,
        slot_bytes=ticket.shape.slot_bytes,
        commitments=ticket.commitments,
        issued_unix=ticket.issued,
        expires_unix=ticket.expires,
    ).SerializeToString()
    return pb.SignedTicket(body=body, signature=key.sign(tags.frame(tags.TICKET, body)))


def verify(key: Ed25519PublicKey, body: bytes, signature: bytes) -> Ticket:
    if not tags.signed_by(key, signature, tags.TICKET, body):
        raise FormatError("The ticket does not carry the beacon's signature.", "signature")
    try:
        message = pb.Ticket.FromString(body)
        given = message.shape
        params = Params.of(len(message.commitments), message.k, given.t, given.b, given.r)
        shape = Shape.parse(params, message.slot_bytes, given)
    except (DecodeError, InputError):
        raise FormatError("The ticket does not parse.") from None
    if not 1 <= message.format <= MAX_FORMAT:
        raise FormatError(f"The ticket has format {message.format}. Upgrade starpir.", "format")
    if (message.format, message.slot_bytes) != (_format(shape), shape.slot_bytes):
        raise FormatError("The ticket's fields contradict each other.")
    return Ticket(
        message.client,
        message.version,
        shape,
        tuple(message.commitments),
        message.issued_unix,
        message.expires_unix,
    )
