"""A slot: length (8 bytes), content, signature (64 bytes), then zeros that are never stored."""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from starpir.errors import FormatError, InputError
from starpir.field import Bytes
from starpir.formats import tags

_LENGTH = 8
_SIGNATURE = 64
OVERHEAD = _LENGTH + _SIGNATURE


@dataclass(frozen=True)
class VerifiedSlot:
    """Content that the publisher signed for this version and index."""

    content: memoryview


def build(
    key: Ed25519PrivateKey,
    version: bytes,
    index: int,
    size: int,
    content: Iterable[bytes | memoryview],
) -> Iterator[bytes | memoryview]:
    """The slot's bytes in pieces. The signature comes last, so that content can stream."""
    yield tags.u64(size)
    state = hashlib.sha256()
    seen = 0
    for piece in content:
        seen += len(piece)
        if seen > size:
            break
        state.update(piece)
        yield piece
    if seen != size:
        raise InputError(f"The content of slot {index} is not the {size} bytes announced.")
    yield key.sign(tags.frame(tags.SLOT, version, tags.u64(index), state.digest()))


def verify(key: Ed25519PublicKey, version: bytes, index: int, padded: Bytes) -> VerifiedSlot:
    """Checks the whole padded slot, and returns a view of its content.

    A node can time the client, so the work is the same for any content length and any
    failure: every byte is hashed once and searched for non-zeros once.
    """
    room = len(padded) - OVERHEAD
    if room < 0:
        raise FormatError("The slot is shorter than its length field and signature.", "length")
    claimed = int.from_bytes(padded[:_LENGTH].tobytes(), "big")
    end = _LENGTH + min(claimed, room)
    content, padding = padded[_LENGTH:end], padded[end + _SIGNATURE :]

    content_hash = hashlib.sha256(content.data).digest()
    hashlib.sha256(padding.data).digest()
    np.max(content, initial=0)
    dirty = np.max(padding, initial=0)
    signature = padded[end : end + _SIGNATURE].tobytes()
    # Ed25519 would refuse an oversized scalar early, and so show where the signature lies.
    # It gets one that is in range; a true signature has these four bits clear.
    in_range = signature[:-1] + bytes([signature[-1] & 0x0F])
    signed = tags.signed_by(key, in_range, tags.SLOT, version, tags.u64(index), content_hash)

    if claimed > room:
        raise FormatError("The slot's length field exceeds the slot.", "length")
    if not signed or in_range != signature:
        raise FormatError("The slot does not carry the publisher's signature.", "signature")
    if dirty:
        raise FormatError("The slot's padding is not zero.", "padding")
    return VerifiedSlot(content.data.toreadonly())
