"""What an update must know of the publish before it. It travels in the manifest, encrypted."""

import json
import os
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Self

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from starpir.errors import FormatError
from starpir.formats import tags
from starpir.formats.manifest import Manifest
from starpir_services.publisher.sources import TableOptions
from starpir_services.runtime.keys import PublisherSecret

_FORMAT = 1
_NONCE_BYTES = 12


@dataclass(frozen=True)
class Settings:
    """`layout` is a digest of the slots' widths, in hex. `first_slot_bytes` and `first_probes` are
    those of the last full publish."""

    reading: TableOptions = field(default_factory=TableOptions)
    batch: int | None = None
    items: int = 0
    layout: str = ""
    first_slot_bytes: int = 0
    first_probes: int = 1

    @classmethod
    def of(cls, manifest: Manifest, secret: PublisherSecret) -> Self | None:
        """None for a deletion, and for what the first release published."""
        if not manifest.settings:
            return None
        plain = decrypt(secret.derive(tags.SETTINGS_KEY, manifest.version), manifest.settings)
        document = json.loads(plain) if plain else {}
        if document.get("format") != _FORMAT:
            raise FormatError(
                f"A later release published '{manifest.name}'. Upgrade starpir.", "format"
            )
        document["reading"] = TableOptions(**_known(TableOptions, document["reading"]))
        return cls(**_known(cls, document))

    def encrypted(self, version: bytes, secret: PublisherSecret) -> bytes:
        """Short, as the manifest is part of every request."""
        usual = asdict(TableOptions())
        given = {name: each for name, each in asdict(self.reading).items() if each != usual[name]}
        document = asdict(self) | {"format": _FORMAT, "reading": given}
        plain = json.dumps(document, separators=(",", ":")).encode()
        return encrypt(secret.derive(tags.SETTINGS_KEY, version), plain)


def _known(kind: type, document: dict[str, Any]) -> dict[str, Any]:
    return {each.name: document[each.name] for each in fields(kind) if each.name in document}


def encrypt(key: bytes, plain: bytes | bytearray) -> bytes:
    nonce = os.urandom(_NONCE_BYTES)
    return nonce + AESGCM(key).encrypt(nonce, plain, None)


def decrypt(key: bytes, data: bytes) -> bytes | None:
    try:
        return AESGCM(key).decrypt(data[:_NONCE_BYTES], data[_NONCE_BYTES:], None)
    except (InvalidTag, ValueError):
        return None
