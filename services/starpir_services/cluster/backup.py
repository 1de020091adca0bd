"""Saves all that the owner cannot make again, in one file, while the beacon runs."""

import contextlib
import functools
import re
import tempfile
import time
import tomllib
from pathlib import Path
from typing import IO

from starpir.config.identity import PUBLISHER
from starpir.config.party import Party
from starpir.config.reader import read_text
from starpir.errors import ConfigError, Error
from starpir_services.beacon import dump, mark
from starpir_services.beacon.config import BeaconConfig, is_postgres
from starpir_services.beacon.custody import read_without_serving
from starpir_services.cluster import archive, enrolments, folders
from starpir_services.cluster.ceremony import trusted_authority
from starpir_services.cluster.owner import OwnerFolder
from starpir_services.publisher.config import PublisherConfig
from starpir_services.runtime.keys import BeaconSecret, PublisherSecret


def back_up(folder: Path, target: Path, ca_folder: Path | None = None) -> list[str]:
    """Returns warnings."""
    owner, warnings = OwnerFolder.load(folder), []
    _check_secrets(owner)
    saved = {"cluster.toml": folders.config_text(owner.description.model_dump())}
    saved |= _party(folder, "beacon", owner.beacon) | _party(folder, "publisher", owner.publisher)
    for name in (enrolments.NAME, f"publisher/{enrolments.NAME}", f"beacon/{mark.DEPLOYED_NAME}"):
        if (folder / name).exists():
            saved[name] = (folder / name).read_bytes()
    for path in owner.publisher.state.glob("serials-*.json"):
        if re.fullmatch("serials-[0-9a-f]{16}", path.stem):
            saved[f"publisher/state/{path.name}"] = path.read_bytes()
    if ca_folder or (folder / "owner/ca.key").exists():
        ca_folder = ca_folder or folder / "owner"
        trusted_authority(ca_folder, owner.description, PUBLISHER)
        saved |= {f"owner/{name}": (ca_folder / name).read_bytes() for name in ("ca.key", "ca.crt")}
    else:
        warnings.append("ca.key is not in this backup. Keep it safe apart, or pass --ca.")

    with tempfile.TemporaryFile() as ledger:
        taken = int(time.time())
        warnings += _dump_ledger(owner, ledger)
        ledger.seek(0)
        _raise_mark(owner.beacon, dump.changes(ledger))
        ledger.seek(0)
        archive.write(
            target, archive.Archive(taken, is_postgres(owner.beacon.ledger), saved), ledger
        )
    return warnings


def _check_secrets(owner: OwnerFolder) -> None:
    """A backup that could not be restored must not pass for one."""
    beacon, publisher, listed = owner.beacon.secret, owner.publisher.secret, owner.description
    for path, fits in (
        (beacon, BeaconSecret.load(beacon).ticket_key == listed.beacon.ticket_key),
        (publisher, PublisherSecret.load(publisher).publisher_key == listed.owner.publisher_key),
    ):
        if not fits:
            raise ConfigError(f"{path} does not match the cluster's description. Put it right.")


def _party(folder: Path, role: str, config: BeaconConfig | PublisherConfig) -> dict[str, bytes]:
    own = Party(config).credentials
    settings = tomllib.loads(read_text(folder / role / f"{role}.toml"))
    return {
        f"{role}/{role}.toml": folders.config_text(
            {name: value for name, value in settings.items() if name not in archive.PLACES}
        ),
        f"{role}/cluster.toml": folders.config_text(own.description.model_dump()),
        f"{role}/tls.crt": own.chain_pem,
        f"{role}/tls.key": own.key_pem,
        f"{role}/{role}.secret": config.secret.read_bytes(),
    }


def _dump_ledger(owner: OwnerFolder, file: IO[bytes]) -> list[str]:
    """From the beacon, or if that is down or too old from its database. Returns warnings."""
    try:
        with owner.connect() as publisher:
            publisher.policy.dump_ledger(file)
    except Error as remote:
        file.seek(0)
        file.truncate()
        try:
            deployed = (owner.path / "beacon" / mark.DEPLOYED_NAME).exists()
            if deployed and not is_postgres(owner.beacon.ledger):
                raise ConfigError("This folder's beacon keeps its ledger on Kubernetes.")
            read_without_serving(owner.beacon, functools.partial(dump.write, file))
        except Error as local:
            raise type(local)(f"No backup was made. {remote} {local}") from None
        if not is_postgres(owner.beacon.ledger):
            return [
                f"the beacon gave no ledger, so {owner.beacon.ledger} was read. If the beacon has "
                "moved to another host, that file and this backup are out of date."
            ]
    return []


def _raise_mark(beacon: BeaconConfig, changes: int) -> None:
    """If the beacon runs from a copy of this folder, nothing else tells it of the ledger."""
    known = mark.LedgerMark(beacon.secret)
    with contextlib.suppress(ConfigError, OSError):
        if (expected := known.expected()) is None or expected < changes:
            known.write(changes)
