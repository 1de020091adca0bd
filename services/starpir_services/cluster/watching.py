"""The cluster's status from any party's configuration."""

import os
from pathlib import Path

from cryptography.x509.oid import ExtendedKeyUsageOID
from pydantic import ConfigDict

from starpir import Client, status
from starpir.config.description import serves_for
from starpir.config.identity import Role
from starpir.config.party import ClientConfig, Party, PartyConfig, config_path
from starpir.config.reader import Address
from starpir.errors import ConfigError, InputError
from starpir_services.publisher.config import PublisherConfig

_LOOPBACK = {"[::]": "localhost", "0.0.0.0": "127.0.0.1"}


class _AnyConfig(PartyConfig):
    model_config = ConfigDict(extra="ignore")

    listen: Address | None = None
    partition: bool = False


def status_as(path: Path | None, probe: bool, timeout: float | None) -> tuple[Role, status.Status]:
    if not (path or os.environ.get("STARPIR_CONFIG")):
        # A client's credentials may be in the environment.
        return Role.CLIENT, _as_reader(ClientConfig.find(None), probe, timeout)
    path = config_path(path, "client/client.toml")
    given = _AnyConfig.load(path)
    own = Party(given).credentials
    role, files = own.identity.role, given.model_dump(include={"cluster", "certificate", "key"})
    if role is Role.CLIENT:
        config = ClientConfig.load(path)
    elif role is Role.PUBLISHER:
        publisher = PublisherConfig.load(path)
        config = ClientConfig(**files, min_t=1, state=publisher.state, spool=publisher.spool)
    elif probe:
        raise InputError("A server cannot query. Probe with publisher.toml or a client.toml.")
    elif given.listen is None:
        raise ConfigError(f"{path}: 'listen' is missing. Add it.")
    elif not serves_for(own.certificate, ExtendedKeyUsageOID.CLIENT_AUTH):
        raise ConfigError(
            f"This certificate can only take calls. Run `starpir renew {path.parent}` for one that "
            "can also make them, or use publisher.toml."
        )
    else:
        host, _, port = given.listen.rpartition(":")
        address = f"{_LOOPBACK.get(host, host)}:{port}"
        return role, status.check_server(
            ClientConfig(**files), address, timeout, with_beacon=not given.partition
        )
    return role, _as_reader(config, probe, timeout)


def _as_reader(config: ClientConfig, probe: bool, timeout: float | None) -> status.Status:
    with Client(config) as client:
        return client.status(probe=probe, timeout=timeout)
