"""RevocationService: gives the owner back the revocations that a lost ledger held."""

from starpir.v1 import revocations_pb2 as pb
from starpir.v1.revocations_pb2_grpc import RevocationServiceServicer
from starpir_services.storage.revoked import RevokedClients


class RevocationService(RevocationServiceServicer):
    def __init__(self, revoked: RevokedClients) -> None:
        self._revoked = revoked

    async def ListRefused(
        self, request: pb.ListRefusedRequest, context: object
    ) -> pb.ListRefusedResponse:
        return pb.ListRefusedResponse(clients=sorted(self._revoked))
