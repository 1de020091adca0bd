"""Decodes a request's slots from the answers so far, with the signature as the judge."""

import os
from collections.abc import Collection, Mapping, Sequence
from typing import Self

import numpy as np
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from starpir.errors import FormatError
from starpir.field import Bytes
from starpir.formats import slot
from starpir.formats.history import History
from starpir.formats.shape import Shape
from starpir.scheme.decode import Decoder, Progress, slot_by_slot


class SlotDecoder:
    """`placed` has each group's slot, or None where it is empty; `out` has a row for each.

    `slots` maps each of those slots to its content once a step is DONE.
    """

    def __init__(
        self,
        key: Ed25519PublicKey,
        version: bytes | History,
        shape: Shape,
        placed: Sequence[int | None],
        out: Bytes,
    ) -> None:
        self.slots: dict[int, slot.VerifiedSlot] = {}
        self.nodes: set[int] = set()
        self._key = key
        self._version = version
        self._placed = placed
        self._decoy = _decoy(version, out.shape[1]) if shape.groups > 1 else None
        self._decoder = Decoder(shape.params, shape.columns, out, slot_by_slot(self._check))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Frees the answers now: the decoder and this object refer to each other."""
        del self._decoder

    def add_new(self, answers: Mapping[int, Bytes]) -> bool:
        """Takes the answers that it does not have yet, and says whether there were any."""
        fresh = sorted(answers.keys() - self.nodes)
        self.nodes.update(fresh)
        for node in fresh:
            self._decoder.add(node, answers[node])
        return bool(fresh)

    def step(self, final: bool = False) -> Progress:
        return self._decoder.step(final=final)

    def blame(self, silent: Collection[int]) -> tuple[set[int], set[int]]:
        """The nodes shown to be lying, and those only suspected."""
        blame = self._decoder.blame(silent)
        return set(blame.lying), set(blame.suspect)

    def _check(self, group: int, padded: Bytes) -> bool:
        """Which groups are empty depends on the items, so each takes the same work."""
        index = self._placed[group]
        if self._decoy:
            blank = not padded.max()
            if index is None:
                slot.verify(self._decoy[0], self._version, 0, self._decoy[1])
                return blank
        if index is None:
            raise ValueError("only a request with groups has empty ones")
        try:
            self.slots[index] = slot.verify(self._key, self._version, index, padded)
        except FormatError:
            return False
        return True


def _decoy(version: bytes | History, size: int) -> tuple[Ed25519PublicKey, Bytes]:
    """A slot that verifies, as zeros in place of a signature would be refused sooner."""
    key, content = Ed25519PrivateKey.generate(), os.urandom(size - slot.OVERHEAD)
    origin = version.writers[0] if isinstance(version, History) else version
    built = b"".join(slot.build(key, origin, 0, len(content), [content]))
    return key.public_key(), np.frombuffer(built, np.uint8)
