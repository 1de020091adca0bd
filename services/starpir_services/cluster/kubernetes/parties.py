"""Finds out whose folder this is, and reads what its pods need."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from starpir.config.description import Description
from starpir.config.identity import Role
from starpir.config.party import ClientConfig, Credentials, Party, PartyConfig
from starpir.errors import ConfigError, InputError
from starpir.text import printable
from starpir_services.beacon.config import BeaconConfig, is_postgres
from starpir_services.cluster.folders import host_of
from starpir_services.publisher.config import PublisherConfig
from starpir_services.runtime.keys import Secret
from starpir_services.storage.config import NodeConfig

# These describe the machine that the folder was made for. The manifests decide them instead.
_OF_THE_MACHINE = {
    *("cluster", "certificate", "key", "secret", "data", "state", "spool", "ledger"),
    *("listen", "health_listen", "metrics_listen", "unready_seconds", "drain_seconds"),
    *("scan_threads", "partitions", "partition", "siblings"),
}


@dataclass(frozen=True)
class Member:
    folder: Path
    config: PartyConfig
    credentials: Credentials

    @classmethod
    def load(cls, folder: Path, role: Role, model: type[PartyConfig]) -> "Member":
        config = model.load(folder / f"{role}.toml")
        party = Party(config)
        party.require(role, f"{role}.toml")
        party.current().check_dates()
        return cls(folder, config, party.current())

    @property
    def number(self) -> int:
        return int(self.credentials.identity.name)

    @property
    def settings(self) -> dict[str, Any]:
        """Its own choices, such as the quota, which hold wherever it runs."""
        return self.config.model_dump(mode="json", exclude=_OF_THE_MACHINE, exclude_defaults=True)

    @property
    def secrets(self) -> dict[str, bytes]:
        own = self.credentials
        found = {"tls.crt": own.chain_pem, "tls.key": own.key_pem}
        if isinstance(self.config, BeaconConfig | PublisherConfig):
            found[f"{own.identity.role}.secret"] = Secret.load(self.config.secret).encode()
        return found


@dataclass(frozen=True)
class Parties:
    kind: Literal["trial", "operator", "owner"]
    description: Description
    nodes: list[Member] = field(default_factory=list)
    beacon: Member | None = None
    publisher: Member | None = None
    client: Member | None = None

    @property
    def ledger(self) -> str | None:
        """The beacon's own setting, or STARPIR_LEDGER, unless that is a file."""
        config = self.beacon.config if self.beacon else None
        if isinstance(config, BeaconConfig) and is_postgres(config.ledger):
            return config.ledger
        return None

    @property
    def left_behind(self) -> list[str]:
        """Warnings about state in the folder that the new volumes will lack."""
        notes = []
        config = self.beacon.config if self.beacon else None
        if isinstance(config, BeaconConfig) and not self.ledger and Path(config.ledger).exists():
            notes.append(
                "the beacon's ledger is not copied. Keep its revocations, access lists and quotas "
                "with `starpir backup` and `starpir restore --ledger`, or pass --new-ledger."
            )
        configs = [node.config for node in self.nodes]
        if any(isinstance(each, NodeConfig) and any(each.data.glob("*/*")) for each in configs):
            notes.append("shares are not copied. Publish again, or run `starpir repair`.")
        return notes


def read(folder: Path) -> Parties:
    shown = printable(str(folder))
    if (folder / "node.toml").exists():
        if not NodeConfig.load(folder / "node.toml").cluster.exists():
            raise ConfigError(
                f"{shown} has not joined a cluster. Run `starpir join {shown} cluster.toml` first."
            )
        node = Member.load(folder, Role.NODE, NodeConfig)
        description = node.credentials.description
        _check_public(description.nodes[node.number - 1].address, *description.beacon.addresses)
        return Parties("operator", description, [node])
    if not (folder / "beacon" / "beacon.toml").exists():
        raise InputError(
            f"{shown} holds neither a node nor a beacon. Pass a folder from `starpir init`, "
            "`starpir operator` or `starpir assemble`."
        )
    beacon = Member.load(folder / "beacon", Role.BEACON, BeaconConfig)
    publisher = Member.load(folder / "publisher", Role.PUBLISHER, PublisherConfig)
    description = beacon.credentials.description
    addresses = [*description.beacon.addresses, *(node.address for node in description.nodes)]
    # Operators' folders may lie beside the owner's; only `init` puts everything on loopback.
    if not (all(map(_is_loopback, addresses)) and (folder / "node-1").is_dir()):
        _check_public(*addresses)
        return Parties("owner", description, [], beacon, publisher)
    nodes = [Member.load(folder / f"node-{j}", Role.NODE, NodeConfig) for j in description.numbers]
    client = Member.load(folder / "client", Role.CLIENT, ClientConfig)
    return Parties("trial", description, nodes, beacon, publisher, client)


def _is_loopback(address: str) -> bool:
    host = host_of(address)
    return host in ("localhost", "::1") or host.startswith("127.")


def _check_public(*addresses: str) -> None:
    for address in filter(_is_loopback, addresses):
        raise InputError(
            f"The cluster's description lists {address}, which no pod can reach. For a trial, "
            "pass the whole folder from `starpir init`; otherwise assemble it with real addresses."
        )
