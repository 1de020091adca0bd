"""The publisher's signed leave to write or discard one node's share of one version."""

import os
import time

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from starpir.errors import ClockError, DeniedError
from starpir.formats import tags
from starpir.v1.publishing_pb2 import Permit

# A front opens its last partition's upload only when the others are full.
_VALID_SECONDS = 7 * 86400


def sign(key: Ed25519PrivateKey, purpose: bytes, node: int, version: bytes) -> Permit:
    """`purpose` is a domain tag."""
    permit = Permit(nonce=os.urandom(16), expires_unix=int(time.time()) + _VALID_SECONDS)
    permit.signature = key.sign(tags.frame(*_fields(permit, purpose, node, version)))
    return permit


def verify(
    key: Ed25519PublicKey, permit: Permit, purpose: bytes, node: int, version: bytes, now: float
) -> None:
    if not tags.signed_by(key, permit.signature, *_fields(permit, purpose, node, version)):
        raise DeniedError(
            "The permit does not carry the publisher's signature for this call, node and version."
        )
    if now >= permit.expires_unix:
        raise ClockError(
            "The publisher's permit has expired. Correct this clock or the publisher's."
        )


def _fields(permit: Permit, purpose: bytes, node: int, version: bytes) -> tuple[bytes, ...]:
    return purpose, tags.u64(node), version, permit.nonce, tags.u64(permit.expires_unix)
