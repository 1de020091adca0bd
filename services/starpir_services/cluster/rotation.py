"""Replaces one of the owner's keys, and keeps the nodes and the enrolled clients."""

import shutil
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from starpir import files
from starpir.config.description import Description, certificates
from starpir.config.identity import BEACON, PUBLISHER
from starpir.errors import Error
from starpir.formats.manifest import Kind, Mode
from starpir_services.beacon.config import BeaconConfig
from starpir_services.cluster import authority, folders
from starpir_services.cluster.authority import Authority
from starpir_services.cluster.keys import Key
from starpir_services.cluster.owner import OwnerFolder
from starpir_services.publisher.config import PublisherConfig
from starpir_services.runtime.keys import BeaconSecret, PublisherSecret


@dataclass(frozen=True)
class Rotated:
    """`republish` is None if too few nodes answered. `previous` has the old keys."""

    description: Description
    republish: list[str] | None
    previous: Path


def rotate(folder: Path, key: Key, ca_folder: Path | None = None) -> Rotated:
    """`ca_folder` is where a new CA goes, in place of any that is there."""
    owner = OwnerFolder.load(folder)
    settings, republish = owner.description.model_dump(), _affected(owner, key)
    ca_folder = ca_folder or folder / "owner"
    previous = _keep_previous(owner)
    if key is Key.BEACON:
        beacon = BeaconSecret.generate()
        settings["beacon"] |= {"ticket_key": beacon.ticket_key, "wrap_key": beacon.wrap_key}
        files.write_whole(owner.beacon.secret, beacon.encode(), 0o600)
    elif key is Key.PUBLISHER:
        publisher = PublisherSecret.generate()
        settings["owner"]["publisher_key"] = publisher.publisher_key
        files.write_whole(owner.publisher.secret, publisher.encode(), 0o600)
    else:
        _replace_authority(owner, ca_folder, settings, keep_clients=key is Key.TLS)
    description = Description.model_validate(settings)
    for path in (owner.beacon.cluster, owner.publisher.cluster, folder / "cluster.toml"):
        folders.write_config(path, description.model_dump())
    return Rotated(description, republish, previous)


def _affected(owner: OwnerFolder, key: Key) -> list[str] | None:
    """The publisher's key signs every slot, and the beacon's opens each sealed version's seed."""
    if key not in (Key.BEACON, Key.PUBLISHER):
        return []
    try:
        with owner.connect() as publisher:
            newest = [each.value for each in publisher.policy.newest().values()]
    except Error:
        return None
    return [
        each.name
        for each in newest
        if each.kind is not Kind.DELETED and (key is Key.PUBLISHER or each.mode is Mode.SEALED)
    ]


def _keep_previous(owner: OwnerFolder) -> Path:
    """With a publisher.toml that can export for as long as the nodes have the old description."""
    prefix = time.strftime("previous-%Y%m%d-", time.gmtime())
    kept = Path(tempfile.mkdtemp(prefix=prefix, dir=owner.path))
    for role, config in (("beacon", owner.beacon), ("publisher", owner.publisher)):
        (kept / role).mkdir(mode=0o700)
        for name, path in _files_of(role, config).items():
            files.write_whole(kept / role / name, path.read_bytes(), 0o600)
    folders.write_config(kept / "publisher/publisher.toml", {})
    return kept


def _files_of(role: str, config: BeaconConfig | PublisherConfig) -> dict[str, Path]:
    return {
        "cluster.toml": config.cluster,
        "tls.crt": config.certificate,
        "tls.key": config.key,
        f"{role}.secret": config.secret,
    }


def _replace_authority(
    owner: OwnerFolder, folder: Path, settings: dict[str, Any], keep_clients: bool
) -> None:
    """Nothing revokes a single certificate, so the CA that issued the old ones loses that say."""
    new = Authority.create("the owner")
    earlier = certificates(owner.description.owner.root) if keep_clients else ()
    roots = [new.certificate, *map(new.limited_to_clients, earlier)]
    settings["owner"]["root"] = b"".join(map(authority.pem, roots)).decode()
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    for place in (folder, owner.path / "owner"):
        if old := [path for path in (place / "ca.key", place / "ca.crt") if path.exists()]:
            # An offline key stays offline.
            kept = tempfile.mkdtemp(prefix="previous-", dir=place)
            for path in old:
                shutil.move(path, kept)
    new.save(folder)
    hosts = list(map(folders.host_of, owner.description.beacon.addresses))
    for identity, config in ((BEACON, owner.beacon), (PUBLISHER, owner.publisher)):
        key = authority.new_key()
        authority.write_key(config.key, key)
        certificate = new.issue(identity, key.public_key(), hosts)
        files.write_whole(config.certificate, authority.pem(certificate))
