"""The publisher's and the beacon's keys, each derived from that party's one secret."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import hashes, hpke
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from starpir.config.reader import read_text
from starpir.errors import ConfigError, FormatError
from starpir.formats import tags

_PREFIX = "starpir-secret-1:"
_HPKE = hpke.Suite(hpke.KEM.X25519, hpke.KDF.HKDF_SHA256, hpke.AEAD.AES_256_GCM)


@dataclass(frozen=True)
class Secret:
    value: bytes = field(repr=False)

    @classmethod
    def generate(cls) -> Self:
        return cls(os.urandom(32))

    @classmethod
    def load(cls, path: Path) -> Self:
        match = re.fullmatch(_PREFIX + "([0-9a-f]{64})", read_text(path).strip())
        if match is None:
            raise ConfigError(f"{path} is not a starpir secret. Restore it from a backup.")
        return cls(bytes.fromhex(match[1]))

    def encode(self) -> bytes:
        return f"{_PREFIX}{self.value.hex()}\n".encode()

    def derive(self, *context: bytes) -> bytes:
        return HKDF(hashes.SHA256(), 32, salt=None, info=tags.frame(*context)).derive(self.value)


class PublisherSecret(Secret):
    @property
    def signing_key(self) -> Ed25519PrivateKey:
        return Ed25519PrivateKey.from_private_bytes(self.derive(tags.SIGNING_KEY))

    @property
    def publisher_key(self) -> str:
        """As the cluster's description gives it."""
        return self.signing_key.public_key().public_bytes_raw().hex()

    def seal_seed(self, version: bytes) -> bytes:
        return self.derive(tags.SEAL_SEED, version)

    def recovery_key(self, version: bytes) -> bytes:
        return self.derive(tags.RECOVERY_KEY, version)

    def wrapped_seed(self, version: bytes, wrap_key: str) -> bytes:
        """Travels in the manifest, so that the beacon needs no record of versions."""
        beacon = X25519PublicKey.from_public_bytes(bytes.fromhex(wrap_key))
        return _HPKE.encrypt(self.seal_seed(version), beacon, tags.frame(tags.SEAL_SEED, version))


class BeaconSecret(Secret):
    @property
    def signing_key(self) -> Ed25519PrivateKey:
        return Ed25519PrivateKey.from_private_bytes(self.derive(tags.TICKET_KEY))

    @property
    def ticket_key(self) -> str:
        """As the cluster's description gives it."""
        return self.signing_key.public_key().public_bytes_raw().hex()

    @property
    def wrap_key(self) -> str:
        """As the cluster's description gives it."""
        return self._unwrapping_key().public_key().public_bytes_raw().hex()

    def seal_seed(self, version: bytes, wrapped: bytes) -> bytes:
        try:
            return _HPKE.decrypt(
                wrapped, self._unwrapping_key(), tags.frame(tags.SEAL_SEED, version)
            )
        except (InvalidTag, ValueError):
            raise FormatError(
                "This version was sealed for another beacon. Publish it again."
            ) from None

    def _unwrapping_key(self) -> X25519PrivateKey:
        return X25519PrivateKey.from_private_bytes(self.derive(tags.WRAP_KEY))
