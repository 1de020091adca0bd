"""A digest of each slot's plain content, kept in `state` to spare an update reading it back."""

import contextlib
import hashlib
from pathlib import Path

from starpir import files
from starpir.formats import tags
from starpir.formats.manifest import Manifest
from starpir_services.publisher.settings import decrypt, encrypt
from starpir_services.runtime.keys import PublisherSecret

DIGEST_BYTES = 16
UNKNOWN = bytes(DIGEST_BYTES)
_HEAD = b"starpir-digests-1\n"


class Digests:
    """Parts of SHA-256. Equal digests mean equal content; unequal ones only that it may differ."""

    def __init__(self, packed: bytes = b"") -> None:
        self.packed = bytearray(packed)

    def __getitem__(self, index: int) -> bytes:
        return bytes(self.packed[DIGEST_BYTES * index : DIGEST_BYTES * (index + 1)])

    def __setitem__(self, index: int, digest: bytes) -> None:
        self.packed[DIGEST_BYTES * index : DIGEST_BYTES * (index + 1)] = digest[:DIGEST_BYTES]

    def append(self, digest: bytes) -> None:
        self.packed += digest[:DIGEST_BYTES]

    def resize(self, slots: int) -> None:
        size = DIGEST_BYTES * slots
        self.packed = self.packed[:size].ljust(size, b"\0")


def digest_of(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()[:DIGEST_BYTES]


class DigestStore:
    """One file for each dataset, under a key of its version's: a stale one does not open, and
    nobody can test guesses of sealed content against it. Losing one costs only time."""

    def __init__(self, state: Path, secret: PublisherSecret) -> None:
        self._folder = state / f"digests-{secret.publisher_key[:16]}"
        self._secret = secret

    def load(self, manifest: Manifest) -> Digests:
        plain = None
        with contextlib.suppress(OSError):
            data = (self._folder / manifest.name).read_bytes()
            plain = decrypt(self._key(manifest), data.removeprefix(_HEAD))
        digests = Digests(plain or b"")
        digests.resize(manifest.slot_count)
        return digests

    def save(self, manifest: Manifest, digests: Digests) -> None:
        with contextlib.suppress(OSError):
            self._folder.mkdir(parents=True, exist_ok=True)
            data = _HEAD + encrypt(self._key(manifest), digests.packed)
            files.write_whole(self._folder / manifest.name, data, 0o600)

    def forget(self, dataset: str) -> None:
        with contextlib.suppress(OSError):
            (self._folder / dataset).unlink()

    def _key(self, manifest: Manifest) -> bytes:
        return self._secret.derive(tags.DIGESTS_KEY, manifest.version)
