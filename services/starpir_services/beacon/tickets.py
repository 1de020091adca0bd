"""TicketService: charges for a retrieval, signs its ticket, and evaluates its blinded keys."""

import functools
from collections.abc import Awaitable, Callable
from dataclasses import asdict

from prometheus_client import Counter

from starpir import limits
from starpir.background import offload
from starpir.config.description import Description
from starpir.config.identity import PUBLISHER, Role
from starpir.config.party import Party
from starpir.errors import InputError, NotFoundError
from starpir.formats import oprf, tags
from starpir.formats import ticket as tickets
from starpir.formats.manifest import Manifest
from starpir.formats.names import check_label
from starpir.formats.shape import Shape
from starpir.v1 import beacon_pb2 as pb
from starpir.v1.beacon_pb2_grpc import TicketServiceServicer
from starpir.v1.manifest_pb2 import SignedManifest
from starpir_services.beacon.announcements import Announced
from starpir_services.beacon.config import BeaconConfig
from starpir_services.beacon.ledger import MIN_REPEATS, Bill, Ledger
from starpir_services.beacon.masks import MaskService
from starpir_services.beacon.succession import is_superseded
from starpir_services.runtime.admission import AdmissionQueue
from starpir_services.runtime.callers import CALLER
from starpir_services.runtime.keys import BeaconSecret
from starpir_services.runtime.server import Server

# One evaluation takes about as long as handling this many bytes.
_EVALUATION_COST = 256 * limits.KIB
_REPEATS_PER_NODE = 4
_EVALUATORS = 128


class _ReplacedError(NotFoundError):
    def __init__(self, newer: SignedManifest) -> None:
        super().__init__("That version was deleted or withdrawn. See `starpir ls`.")
        self.newer = newer


class TicketService(TicketServiceServicer):
    def __init__(
        self,
        config: BeaconConfig,
        party: Party,
        secret: BeaconSecret,
        ledger: Ledger,
        masks: MaskService,
        server: Server,
        clock: Callable[[], float],
        problems: Callable[[], Awaitable[list[str]]],
    ) -> None:
        self._problems = problems
        self._lifetime = config.ticket_seconds
        self._party = party
        self._signing_key = secret.signing_key
        self._ledger = ledger
        self._masks = masks
        self._server = server
        self._clock = clock
        self._admission = AdmissionQueue(config.capacity)
        server.watch(self._admission)

        @functools.lru_cache(maxsize=_EVALUATORS)
        def unwrap(version: bytes, wrapped_seed: bytes) -> oprf.Evaluator:
            return oprf.Evaluator(secret.seal_seed(version, wrapped_seed), version)

        self._unwrap = unwrap
        self._credits = Counter(
            "starpir_credits", "Credits charged", ["dataset"], registry=server.registry
        )

    async def IssueTicket(
        self, request: pb.IssueTicketRequest, context: object
    ) -> pb.IssueTicketResponse:
        client, description = CALLER.get().name, self._party.description
        is_probe = CALLER.get() == PUBLISHER
        manifest = description.manifest(request.manifest).value
        shape = _checked_shape(manifest, request, is_probe)
        with await self._admission.enter(client, request.ByteSize()):
            blinded, evaluator = list(request.blinded), self._evaluator(manifest)
            now = int(self._clock())
            # A node asks for its mask only once the query is in.
            upload_seconds = shape.query_bytes(manifest.slot_count) // limits.SLOWEST_QUERY_RATE
            commitments = tuple(request.commitments)
            ticket = tickets.Ticket(
                client,
                manifest.version,
                shape,
                commitments,
                now,
                now + self._lifetime + upload_seconds,
            )
            if is_probe:
                # The publisher's certificate can read the shares themselves, but opens no seal.
                return pb.IssueTicketResponse(ticket=tickets.sign(self._signing_key, ticket))
            # The blinded elements are part of what is bought: other ones are another purchase.
            digest = tags.digest(tags.REQUEST, client.encode(), ticket.answer_digest(), *blinded)
            check = functools.partial(_check_newest, description, manifest, request.only_newest)
            # A client may try each replica, and renew the ticket each time that it asks a node.
            repeats = MIN_REPEATS + _REPEATS_PER_NODE * manifest.params.n
            credits = len(blinded) or shape.tables
            bill = _bill(request, client, manifest, credits)
            try:
                if charged := await self._ledger.charge(
                    client, manifest.name, digest, credits, check, repeats, bill
                ):
                    self._credits.labels(manifest.name).inc(charged)
            except _ReplacedError as replaced:
                if not request.only_newest:
                    raise
                return pb.IssueTicketResponse(newer=replaced.newer)
            # After the charge, so that a refusal is cheap and no evaluation goes unpaid.
            step = request.elements_per_proof or 1
            evaluations = await _evaluate(evaluator, blinded, step) if evaluator else []
            signed = tickets.sign(self._signing_key, ticket)
            await self._masks.send_ahead(ticket, signed)
        return pb.IssueTicketResponse(ticket=signed, evaluations=evaluations)

    async def GetAccount(
        self, request: pb.GetAccountRequest, context: object
    ) -> pb.GetAccountResponse:
        caller = CALLER.get()
        if len(request.datasets) > limits.MAX_DATASETS:
            raise InputError(f"Ask about at most {limits.MAX_DATASETS} datasets.")
        datasets = [check_label(name, "dataset") for name in request.datasets]
        is_client = caller.role is Role.CLIENT
        with await self._admission.enter(
            caller.name if is_client else str(caller), request.ByteSize()
        ):
            balances = await self._ledger.balances(caller.name, datasets if is_client else [])
            problems = await self._problems() if request.check else []
        return pb.GetAccountResponse(
            status=self._server.status(),
            balances=[pb.Balance(**asdict(each)) for each in balances],
            problems=problems,
        )

    def _evaluator(self, manifest: Manifest) -> oprf.Evaluator | None:
        if manifest.seal is None:
            return None
        return self._unwrap(manifest.version, manifest.seal.wrapped_seed)


async def _evaluate(evaluator: oprf.Evaluator, blinded: list[bytes], step: int) -> list[bytes]:
    """One proof for each `step` elements. The library lets other threads run between proofs."""

    def work() -> list[bytes]:
        return [evaluator.evaluate(*blinded[at : at + step]) for at in range(0, len(blinded), step)]

    return await offload(_EVALUATION_COST * len(blinded), work)


def _bill(
    request: pb.IssueTicketRequest, client: str, manifest: Manifest, credits: int
) -> Bill | None:
    if not request.HasField("bill"):
        return None
    if len(request.bill.id) != limits.BILL_ID_BYTES or request.bill.credits < credits:
        raise InputError(
            f"A bill has an id of {limits.BILL_ID_BYTES} bytes, and covers its request's credits."
        )
    key = tags.digest(tags.BILL, client.encode(), manifest.version, request.bill.id)
    return Bill(key, request.bill.credits)


def _check_newest(
    description: Description, asked: Manifest, strict: bool, announced: Announced
) -> None:
    outdated = announced.has_ended(asked) or (strict and announced.replaces(asked))
    if outdated and not is_superseded(announced, description):
        raise _ReplacedError(announced.manifest)


def _checked_shape(manifest: Manifest, request: pb.IssueTicketRequest, is_probe: bool) -> Shape:
    if not manifest.masked:
        raise InputError(f"'{manifest.name}' is plain, and needs no ticket.")
    shape, n = Shape.requested(manifest, request.shape), manifest.params.n
    commitments = request.commitments
    if len(commitments) != n or any(len(each) != tickets.COMMITMENT_BYTES for each in commitments):
        raise InputError(f"Send {n} commitments of {tickets.COMMITMENT_BYTES} bytes each.")
    if is_probe:
        if request.blinded:
            raise InputError("The publisher gets no item's key here. Send no blinded elements.")
    elif shape.groups > 1:
        if not 1 <= len(request.blinded) <= limits.MAX_TICKET_ITEMS:
            raise InputError(
                f"A request with groups takes 1 to {limits.MAX_TICKET_ITEMS} blinded elements."
            )
    elif len(request.blinded) != (wanted := shape.tables if manifest.seal else 0):
        raise InputError(f"This request takes {wanted} blinded elements, one per sealed item.")
    if request.elements_per_proof > limits.MAX_ELEMENTS_PER_PROOF:
        raise InputError(f"One proof covers at most {limits.MAX_ELEMENTS_PER_PROOF} elements.")
    if any(len(each) != oprf.ELEMENT_BYTES for each in request.blinded):
        raise InputError(f"A blinded element has {oprf.ELEMENT_BYTES} bytes.")
    return shape
