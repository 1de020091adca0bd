"""Sealed items and rows: AES-256-GCM under the item's key from the VOPRF."""

import os
from collections.abc import Iterable, Iterator

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from starpir.errors import FormatError
from starpir.formats import tags

SEGMENT_BYTES = 1 << 16
_TAG = 16
_NONCE = 12
_WRAPPED_KEY = 32 + _TAG
ROW_OVERHEAD = _NONCE + _WRAPPED_KEY + _TAG


def sealed_size(size: int) -> int:
    return size + _TAG * (size // SEGMENT_BYTES + 1)


def file_key(item_key: bytes, update: bytes) -> bytes:
    """An item's key outlasts updates, so each one that writes the file derives its own from it."""
    return tags.digest(tags.REWRITE_KEY, item_key, update) if update else item_key


def seal_item(key: bytes, content: Iterable[bytes]) -> Iterator[bytes]:
    """Full segments, then a short (perhaps empty) last one.

    A `file_key` seals one content only, so counting nonces never repeat.
    """
    cipher, number, rest = AESGCM(key), 0, b""
    for piece in content:
        view = memoryview(rest + piece)
        while len(view) >= SEGMENT_BYTES:
            yield cipher.encrypt(_nonce(number, last=False), view[:SEGMENT_BYTES], None)
            number, view = number + 1, view[SEGMENT_BYTES:]
        rest = bytes(view)
    yield cipher.encrypt(_nonce(number, last=True), rest, None)


def open_item(key: bytes, sealed: bytes | memoryview) -> Iterator[bytes]:
    cipher, step = AESGCM(key), SEGMENT_BYTES + _TAG
    for number, start in enumerate(range(0, len(sealed) + 1, step)):
        segment = sealed[start : start + step]
        try:
            yield cipher.decrypt(_nonce(number, last=len(segment) < step), segment, None)
        except InvalidTag:
            raise FormatError("The item does not open with its key.", "seal") from None


def _nonce(number: int, last: bool) -> bytes:
    return number.to_bytes(_NONCE - 1, "big") + bytes([last])


def seal_row(key: bytes, recovery: AESGCM, row: bytes) -> bytes:
    """A random nonce, the row's key under the publisher's recovery key, and the row."""
    nonce = os.urandom(_NONCE)
    return nonce + recovery.encrypt(nonce, key, None) + AESGCM(key).encrypt(nonce, row, None)


def open_rows(key: bytes, entries: Iterable[bytes]) -> Iterator[bytes]:
    """The rows that `key` opens. Entries carry no label, so each one is tried."""
    cipher = AESGCM(key)
    for entry in entries:
        nonce, _, row = _split(entry)
        try:
            yield cipher.decrypt(nonce, row, None)
        except InvalidTag:
            continue


def recover_row(recovery: AESGCM, entry: bytes) -> tuple[bytes, bytes] | None:
    """The key and the row in an entry of a verified bucket, or None for a filler."""
    nonce, wrapped, row = _split(entry)
    try:
        key = recovery.decrypt(nonce, wrapped, None)
        return key, AESGCM(key).decrypt(nonce, row, None)
    except InvalidTag:
        return None


def _split(entry: bytes) -> tuple[bytes, bytes, bytes]:
    if len(entry) < ROW_OVERHEAD:
        raise FormatError("A sealed row is too short.", "length")
    return entry[:_NONCE], entry[_NONCE : _NONCE + _WRAPPED_KEY], entry[_NONCE + _WRAPPED_KEY :]
