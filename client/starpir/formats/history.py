"""Which versions wrote an updated version's slots, and which of their slots are void.

An update keeps the slots that it does not touch, signed as they were. A slot must still have one
valid form, or a node could swap it for an earlier one and watch whether the client notices.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Self

from starpir.errors import FormatError

VERSION_BYTES = 16
FINGERPRINT_BYTES = 8
_COUNT = 4
RECORD_OVERHEAD = VERSION_BYTES + _COUNT


@dataclass(frozen=True)
class History:
    """`writers` are the ids of a full publish and of each update since, in order."""

    writers: tuple[bytes, ...]
    superseded: frozenset[bytes] = field(default=frozenset(), repr=False)
    packed: bytes = field(default=b"", repr=False)

    @classmethod
    def unpack(cls, origin: bytes, version: bytes, packed: bytes) -> Self:
        """The history of `version`, which descends from the full publish `origin`."""
        writers, superseded, at = [origin], set[bytes](), 0
        while at < len(packed):
            start = at + RECORD_OVERHEAD
            writers.append(packed[at : at + VERSION_BYTES])
            at = start + FINGERPRINT_BYTES * int.from_bytes(packed[start - _COUNT : start])
            if at > len(packed):
                raise FormatError("A record runs past the end of the history.", "length")
            steps = range(start, at, FINGERPRINT_BYTES)
            superseded.update(packed[each : each + FINGERPRINT_BYTES] for each in steps)
        if writers[-1] != version or len(set(writers)) != len(writers):
            raise FormatError("The history names a version twice, or does not end in this one.")
        return cls(tuple(writers), frozenset(superseded), packed)


def record(version: bytes, fingerprints: Iterable[bytes]) -> bytes:
    """What an update appends. Sorted, the fingerprints say nothing of where their slots lie."""
    listed = sorted(fingerprints)
    return version + len(listed).to_bytes(_COUNT) + b"".join(listed)


def fingerprint(signature: bytes) -> bytes:
    """A signature begins with a point that looks random to all but the signer."""
    return signature[:FINGERPRINT_BYTES]
