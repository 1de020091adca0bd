"""Fixed keys and bytes, and the form of a case."""

import hashlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from starpir.field import Bytes
from starpir.formats import slot
from starpir.scheme.params import Params

Json = dict[str, Any]


def stream(seed: str, size: int) -> bytes:
    return hashlib.shake_256(seed.encode()).digest(size)


def noise(seed: str) -> Callable[[int], bytes]:
    return lambda size: stream(seed, size)


def grid(seed: str, rows: int, columns: int) -> Bytes:
    return np.frombuffer(stream(seed, rows * columns), np.uint8).reshape(rows, columns)


SIGNER = Ed25519PrivateKey.from_private_bytes(stream("signer", 32))
STRANGER = Ed25519PrivateKey.from_private_bytes(stream("stranger", 32))
PUBLIC = SIGNER.public_key().public_bytes_raw()
VERSION, SALT, KEY = stream("version", 16), stream("salt", 16), stream("key", 32)
PAPER = Params(9, 4, 1, 1, 1)
OTHERS = [Params(14, 4, 2, 1, 1), Params(12, 2, 3, 2, 0), Params(2, 1, 1, 0, 0)]
ED25519_ORDER = 2**252 + 27742317777372353535851937790883648493


def good(name: str, expect: Any, **inputs: Any) -> Json:
    return {"name": name, **inputs, "expect": expect}


def bad(name: str, fails: str, **inputs: Any) -> Json:
    return {"name": name, **inputs, "fails": fails}


def flipped(data: bytes, at: int) -> bytes:
    changed = bytearray(data)
    changed[at] ^= 1
    return bytes(changed)


def padded(content: bytes, index: int, size: int, key: Ed25519PrivateKey = SIGNER) -> bytes:
    return b"".join(slot.build(key, VERSION, index, len(content), [content])).ljust(size, b"\0")


def of(cases: Iterator[Json], about: str, **shared: Any) -> Json:
    return {"about": about, **shared, "cases": list(cases)}
