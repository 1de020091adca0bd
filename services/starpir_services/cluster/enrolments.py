"""enrolled.json: the clients that the owner has issued certificates to. It holds no secret."""

import fcntl
import hashlib
import json
import os
from dataclasses import asdict, dataclass
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from starpir import files
from starpir.errors import ConfigError

NAME = "enrolled.json"
_FORMAT = 1


@dataclass(frozen=True)
class Enrolment:
    """A name's latest certificate. `key` is the SHA-256 of its public key."""

    key: str
    expires_unix: int


def read(folder: Path) -> dict[str, Enrolment]:
    try:
        document = json.loads((folder / NAME).read_bytes())
        if document["format"] != _FORMAT:
            raise ValueError
        return {
            name: Enrolment(str(each["key"]), int(each["expires_unix"]))
            for name, each in document["clients"].items()
        }
    except FileNotFoundError:
        return {}
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        raise ConfigError(
            f"{folder / NAME} is damaged, or from a later release. Deleting it loses only the "
            "dates that `starpir clients` shows."
        ) from None


def record(folder: Path, name: str, certificate: x509.Certificate) -> None:
    """In the owner's folder, and in the publisher's if that lies within it."""
    key = certificate.public_key().public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)
    expires = int(certificate.not_valid_after_utc.timestamp())
    lock = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(lock, fcntl.LOCK_EX)
        known = read(folder) | {name: Enrolment(hashlib.sha256(key).hexdigest(), expires)}
        clients = {name: asdict(known[name]) for name in sorted(known)}
        text = json.dumps({"format": _FORMAT, "clients": clients}, indent=1).encode()
        for each in filter(Path.is_dir, (folder, folder / "publisher")):
            files.write_whole(each / NAME, text, 0o600)
    finally:
        os.close(lock)
