"""A slot: generation (2 bytes), length (6), content, signature (64), then zeros, never stored."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from starpir.errors import FormatError, InputError
from starpir.field import Bytes
from starpir.formats import tags
from starpir.formats.history import History, fingerprint

_GENERATION = 2
_HEAD = 8
_SIGNATURE = 64
OVERHEAD = _HEAD + _SIGNATURE


@dataclass(frozen=True)
class VerifiedSlot:
    """Content that the publisher signed for this version and index.

    `update` is the id of the update that wrote it, and empty if a full publish did.
    """

    content: memoryview
    update: bytes = b""
    fingerprint: bytes = b""


def build(
    key: Ed25519PrivateKey,
    version: bytes,
    index: int,
    size: int,
    content: Iterable[bytes | memoryview],
    generation: int = 0,
    hashed: Callable[[bytes], None] | None = None,
) -> Iterator[bytes | memoryview]:
    """The slot's bytes in pieces. The signature comes last, so that content can stream.

    `generation` is the place of `version` in its history. `hashed` gets the content's SHA-256.
    """
    yield generation.to_bytes(_GENERATION) + size.to_bytes(_HEAD - _GENERATION)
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
    if hashed:
        hashed(state.digest())
    yield key.sign(tags.frame(tags.SLOT, version, tags.u64(index), state.digest()))


def verify(
    key: Ed25519PublicKey, version: bytes | History, index: int, padded: Bytes
) -> VerifiedSlot:
    """Checks the whole padded slot, and returns a view of its content.

    `version` is the id of a full publish, or any version's history. A node can time the client, so
    the work is the same for any writer, content length and failure: every byte is hashed once and
    searched for non-zeros once, and one signature is checked.
    """
    history = version if isinstance(version, History) else History((version,))
    room = len(padded) - OVERHEAD
    if room < 0:
        raise FormatError("The slot is shorter than its length field and signature.", "length")
    head = padded[:_HEAD].tobytes()
    generation, claimed = int.from_bytes(head[:_GENERATION]), int.from_bytes(head[_GENERATION:])
    writer = history.writers[min(generation, len(history.writers) - 1)]
    end = _HEAD + min(claimed, room)
    content, padding = padded[_HEAD:end], padded[end + _SIGNATURE :]

    content_hash = hashlib.sha256(content.data).digest()
    hashlib.sha256(padding.data).digest()
    np.max(content, initial=0)
    dirty = np.max(padding, initial=0)
    signature = padded[end : end + _SIGNATURE].tobytes()
    # Ed25519 would refuse an oversized scalar early, and so show where the signature lies.
    # It gets one that is in range; a true signature has these four bits clear.
    in_range = signature[:-1] + bytes([signature[-1] & 0x0F])
    signed = tags.signed_by(key, in_range, tags.SLOT, writer, tags.u64(index), content_hash)
    own = fingerprint(signature)
    void = own in history.superseded

    if claimed > room or generation >= len(history.writers):
        raise FormatError("The slot's length or generation is out of range.", "length")
    if not signed or in_range != signature:
        raise FormatError("The slot does not carry the publisher's signature.", "signature")
    if void:
        raise FormatError("An update has replaced the slot.", "superseded")
    if dirty:
        raise FormatError("The slot's padding is not zero.", "padding")
    return VerifiedSlot(content.data.toreadonly(), writer if generation else b"", own)
