"""Every domain tag, and the framing that keeps hashed and signed fields apart."""

import hashlib

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

SLOT = b"starpir/v1/slot"
MANIFEST = b"starpir/v1/manifest"
NAMES = b"starpir/v1/names"
SIZES = b"starpir/v1/sizes"
HISTORY = b"starpir/v1/history"
TICKET = b"starpir/v1/ticket"
COMMITMENT = b"starpir/v1/commitment"
BUCKET = b"starpir/v1/bucket"
SEAL_INPUT = b"starpir/v1/seal-input"
ITEM_KEY = b"starpir/v1/item-key"
REWRITE_KEY = b"starpir/v1/rewrite-key"

# Signed by the publisher for the nodes.
STAGE_PERMIT = b"starpir/v1/stage-permit"
ABORT_PERMIT = b"starpir/v1/abort-permit"
CLAIM = b"starpir/v1/claim"

# Used by the publisher and the beacon alone.
SIGNING_KEY = b"starpir/v1/signing-key"
SEAL_SEED = b"starpir/v1/seal-seed"
RECOVERY_KEY = b"starpir/v1/recovery-key"
SETTINGS_KEY = b"starpir/v1/settings-key"
DIGESTS_KEY = b"starpir/v1/digests-key"
TICKET_KEY = b"starpir/v1/ticket-key"
WRAP_KEY = b"starpir/v1/wrap-key"
MASK = b"starpir/v1/mask"
REQUEST = b"starpir/v1/request"
BILL = b"starpir/v1/bill"


def frame(*fields: bytes) -> bytes:
    """Each field behind its length, a big-endian 64-bit integer."""
    return b"".join([len(field).to_bytes(8) + field for field in fields])


def digest(*fields: bytes | memoryview) -> bytes:
    """SHA-256 of the framed fields."""
    state = hashlib.sha256()
    for field in fields:
        state.update(len(field).to_bytes(8))
        state.update(field)
    return state.digest()


def u64(value: int) -> bytes:
    return value.to_bytes(8, "big")


def signed_by(key: Ed25519PublicKey, signature: bytes, *fields: bytes) -> bool:
    """For this package's parsers, which raise on False."""
    try:
        key.verify(signature, frame(*fields))
    except InvalidSignature:
        return False
    return True
