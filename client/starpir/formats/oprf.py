"""The VOPRF of RFC 9497 (ristretto255, SHA-512). No other module touches the library."""

from voprf import ristretto

from starpir.errors import FormatError
from starpir.formats import tags

ELEMENT_BYTES = 32
EVALUATION_BYTES = 96


def _input(version: bytes, label: str) -> bytes:
    return tags.frame(tags.SEAL_INPUT, version, label.encode())


def _item_key(output: bytes) -> bytes:
    return tags.digest(tags.ITEM_KEY, output)


class Evaluator:
    """The secret side, which the publisher and the beacon hold for one version."""

    def __init__(self, seed: bytes, version: bytes) -> None:
        self._inner = ristretto.Evaluator.from_seed(seed, version)
        self._version = version

    @property
    def public_key(self) -> bytes:
        return self._inner.public_key.serialize()

    def item_key(self, label: str) -> bytes:
        """The key of the item with this name, or of the rows with this normalised key."""
        return _item_key(self._inner.evaluate_known_input(_input(self._version, label)))

    def evaluate(self, blinded: bytes) -> bytes:
        # The library would accept trailing bytes.
        if len(blinded) != ELEMENT_BYTES:
            raise FormatError(f"A blinded element has {ELEMENT_BYTES} bytes.", "length")
        try:
            return self._inner.evaluate(ristretto.BlindedInput.deserialize(blinded)).serialize()
        except ValueError:
            raise FormatError("A blinded element is not a ristretto255 point.") from None


class Blinding:
    """A client's request for one item's key. `element` reveals nothing of the item."""

    def __init__(self, version: bytes, label: str) -> None:
        self._state, blinded = ristretto.Client.blind(_input(version, label))
        self.element = blinded.serialize()

    def item_key(self, evaluation: bytes, public_key: bytes) -> bytes:
        if len(evaluation) != EVALUATION_BYTES:
            raise FormatError(f"An evaluation has {EVALUATION_BYTES} bytes.", "length")
        try:
            output = self._state.finalize(
                ristretto.VerifiableOutput.deserialize(evaluation),
                ristretto.PublicKey.deserialize(public_key),
            )
        except ValueError:
            raise FormatError("The proof does not match the manifest's key.", "proof") from None
        return _item_key(output)
