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
from starpir_services.beacon.custody import LedgerCustody
from starpir_services.beacon.ledger import Ledger
from starpir_services.beacon.masks import MaskService
from starpir_services.beacon.tickets import TicketService
from starpir_services.beacon.trust import pooled_roots
from starpir_services.runtime.callers import roles
from starpir_services.runtime.keys import BeaconSecret
from starpir_services.runtime.server import Server

_REVOCATION_SECONDS = 1
_PRUNE_SECONDS = 60
_CHECK_SECONDS = 30


@contextlib.asynccontextmanager
async def serve(
    config: BeaconConfig, clock: Callable[[], float] = time.time
) -> AsyncIterator[Server]:
    """Serves for as long as the block lasts, then drains."""
    party = Party(config)
    party.require(Role.BEACON, "beacon/beacon.toml")
    secret = BeaconSecret.load(config.secret)

    def secret_is_listed() -> bool:
        listed = party.current().description.beacon
        return (secret.ticket_key, secret.wrap_key) == (listed.ticket_key, listed.wrap_key)

    if not secret_is_listed():
        raise ConfigError(
            f"{config.secret} does not match the beacon's keys in {config.cluster}. Restore it."
        )
    revoked: set[str] = set()
    custody = LedgerCustody(config)
    ledger = Ledger(config, clock, custody.database)

    async def problems() -> list[str]:
        """For any caller, so without the database's own words."""
        await custody.check()
        found = ["its ledger cannot be written; see its log"] if custody.problem else []
        return found if secret_is_listed() else [*found, "its secret was rotated; restart it"]

    async def read_revocations() -> None:
        """Another replica may have recorded some."""
        revoked.update(await ledger.revoked())

    try:
        try:
            await read_revocations()
            await custody.check()
        except UnavailableError as error:
            # A database server may come up later; a file will not mend itself.
            if not is_postgres(config.ledger):
                raise ConfigError(
                    f"Cannot open the ledger {config.ledger} ({error.__cause__}). Check the path, "
                    "or restore the file."
                ) from None
        server = Server(config, party, pooled_roots, revoked)
        masks = MaskService(secret, revoked, clock)
        server.add(
            "TicketService",
            rpc.add_TicketServiceServicer_to_server,
            TicketService(config, party, secret, ledger, masks, server, clock, problems),
            roles(Role.CLIENT, Role.PUBLISHER),
            GetAccount=roles(*Role),
        )
        access = AccessService(party, ledger, custody, revoked)
        server.add("MaskService", rpc.add_MaskServiceServicer_to_server, masks, roles(Role.NODE))
        server.add(
            "AccessService", rpc.add_AccessServiceServicer_to_server, access, roles(Role.PUBLISHER)
        )
        server.every(_REVOCATION_SECONDS, read_revocations)
        server.every(_PRUNE_SECONDS, ledger.prune)
        server.every(_CHECK_SECONDS, custody.check)
        server.gauge(
            "starpir_ledger_writable", "0 if the last write failed", lambda: not custody.problem
        )
        async with server.running():
            yield server
    finally:
        await ledger.close()
