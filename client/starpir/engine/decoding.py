"""Decodes a batch's items from the answers so far, with the signature as the judge."""

import functools
from collections.abc import Collection, Mapping, Sequence
from typing import Self

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from starpir.errors import FormatError
from starpir.field import Bytes
from starpir.formats import slot
from starpir.formats.shape import Shape
from starpir.scheme.decode import Decoder, Progress


class SlotDecoder:
    """`out` has one row of padded slot for each index."""

    def __init__(
        self,
        key: Ed25519PublicKey,
        version: bytes,
        shape: Shape,
        indices: Sequence[int],
        out: Bytes,
    ) -> None:
        self.slots: list[slot.VerifiedSlot] = []
        self.nodes: set[int] = set()
        self._rounds = shape.params.S
        self._verify = functools.partial(slot.verify, key, version)
        self._decoders = [
            Decoder(shape.params, shape.columns, row, functools.partial(self._accept, index))
            for index, row in zip(indices, out, strict=True)
        ]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Frees the answers now: the decoders and this object refer to each other."""
        self._decoders.clear()

    def add_new(self, answers: Mapping[int, Bytes]) -> bool:
        """Takes the answers that it does not have yet, and says whether there were any."""
        fresh = sorted(answers.keys() - self.nodes)
        self.nodes.update(fresh)
        for node in fresh:
            for item, decoder in enumerate(self._decoders):
                decoder.add(node, answers[node][item * self._rounds : (item + 1) * self._rounds])
        return bool(fresh)

    def step(self, final: bool = False) -> Progress:
        """Goes on until every item is verified, or one candidate is not."""
        for item in range(len(self.slots), len(self._decoders)):
            decoder = self._decoders[item]
            if item:
                decoder.follow(self._decoders[item - 1])
            if (progress := decoder.step(final=final)) is not Progress.DONE:
                return progress
        return Progress.DONE

    def blame(self, silent: Collection[int]) -> tuple[set[int], set[int]]:
        """The nodes shown to be lying, and those only suspected."""
        lying: set[int] = set()
        suspect: set[int] = set()
        for decoder in self._decoders:
            blame = decoder.blame(silent)
            lying.update(blame.lying)
            suspect.update(blame.suspect)
        return lying, suspect - lying

    def _accept(self, index: int, padded: Bytes) -> bool:
        try:
            self.slots.append(self._verify(index, padded))
        except FormatError:
            return False
        return True
