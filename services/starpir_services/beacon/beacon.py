"""Puts the beacon together from its configuration."""

import contextlib
import time
from collections.abc import AsyncIterator, Callable

from starpir.config.identity import Role
from starpir.config.party import Party
from starpir.errors import ConfigError, UnavailableError
from starpir.v1 import beacon_pb2_grpc as rpc
from starpir_services.beacon.access import AccessService
from starpir_services.beacon.config import BeaconConfig, is_postgres
from starpir_services.beacon.ledger import Ledger
from starpir_services.beacon.masks import MaskService
from starpir_services.beacon.tickets import TicketService
from starpir_services.beacon.trust import pooled_roots
from starpir_services.runtime.callers import roles
from starpir_services.runtime.keys import BeaconSecret
from starpir_services.runtime.server import Server

_REVOCATION_SECONDS = 1
_PRUNE_SECONDS = 60


@contextlib.asynccontextmanager
async def serve(
    config: BeaconConfig, clock: Callable[[], float] = time.time
) -> AsyncIterator[Server]:
    """Serves for as long as the block lasts, then drains."""
    party = Party(config)
    party.require(Role.BEACON, "beacon/beacon.toml")
    secret, listed = BeaconSecret.load(config.secret), party.description.beacon
    if (secret.ticket_key, secret.wrap_key) != (listed.ticket_key, listed.wrap_key):
        raise ConfigError(
            f"{config.secret} does not match the beacon's keys in {config.cluster}. Restore it."
        )
    revoked: set[str] = set()
    ledger = Ledger(config, clock)

    async def read_revocations() -> None:
        """Another replica may have recorded some."""
        revoked.update(await ledger.revoked())

    try:
        try:
            await read_revocations()
        except UnavailableError as error:
            # A database server may come up later; a file will not mend itself.
            if not is_postgres(config.ledger):
                raise ConfigError(
                    f"Cannot open the ledger {config.ledger} ({error.__cause__}). Check the path, "
                    "or restore the file."
                ) from None
        server = Server(config, party, pooled_roots, revoked)
        server.add(
            "TicketService",
            rpc.add_TicketServiceServicer_to_server,
            TicketService(config, party, secret, ledger, server, clock),
            roles(Role.CLIENT),
            GetAccount=roles(Role.CLIENT, Role.PUBLISHER),
        )
        masks, access = MaskService(secret, revoked, clock), AccessService(party, ledger, revoked)
        server.add("MaskService", rpc.add_MaskServiceServicer_to_server, masks, roles(Role.NODE))
        server.add(
            "AccessService", rpc.add_AccessServiceServicer_to_server, access, roles(Role.PUBLISHER)
        )
        server.every(_REVOCATION_SECONDS, read_revocations)
        server.every(_PRUNE_SECONDS, ledger.prune)
        async with server.running():
            yield server
    finally:
        await ledger.close()
