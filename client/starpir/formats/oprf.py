"""The VOPRF of RFC 9497 (ristretto255, SHA-512). No other module touches the library."""

from collections.abc import Sequence

from voprf import ristretto

from starpir.errors import FormatError
from starpir.formats import tags

ELEMENT_BYTES = 32
PROOF_BYTES = 64
_SEED_BYTES = 32


def _input(origin: bytes, label: str) -> bytes:
    return tags.frame(tags.SEAL_INPUT, origin, label.encode())


def _item_key(output: bytes) -> bytes:
    return tags.digest(tags.ITEM_KEY, output)


class Evaluator:
    """The secret side, which the publisher and the beacon hold for one version.

    An update has the key of its origin, whose id then follows the 32 bytes of `seed`.
    """

    def __init__(self, seed: bytes, version: bytes) -> None:
        self._origin = seed[_SEED_BYTES:] or version
        self._inner = ristretto.Evaluator.from_seed(seed[:_SEED_BYTES], self._origin)

    @property
    def public_key(self) -> bytes:
        return self._inner.public_key.serialize()

    def item_key(self, label: str) -> bytes:
        """The key of the item with this name, or of the rows with this normalised key."""
        return _item_key(self._inner.evaluate_known_input(_input(self._origin, label)))

    def evaluate(self, *blinded: bytes) -> bytes:
        """One proof, and then each element's evaluation."""
        # The library would accept trailing bytes.
        if any(len(each) != ELEMENT_BYTES for each in blinded):
            raise FormatError(f"A blinded element has {ELEMENT_BYTES} bytes.", "length")
        try:
            elements = [ristretto.BlindedInput.deserialize(each) for each in blinded]
            return self._inner.evaluate_batch(elements).serialize()
        except ValueError:
            raise FormatError("A blinded element is not a ristretto255 point.") from None


class Blinding:
    """A client's request for some items' keys. `elements` reveal nothing of the items."""

    def __init__(self, origin: bytes, *labels: str) -> None:
        blinded = [ristretto.Client.blind(_input(origin, label)) for label in labels]
        self._states = [state for state, _ in blinded]
        self.elements = [element.serialize() for _, element in blinded]

    def item_keys(self, evaluations: Sequence[bytes], public_key: bytes) -> list[bytes]:
        """Each evaluation covers the next one or more elements."""
        counts = [divmod(len(each) - PROOF_BYTES, ELEMENT_BYTES) for each in evaluations]
        whole = all(count > 0 and not rest for count, rest in counts)
        if not whole or sum(count for count, _ in counts) != len(self._states):
            raise FormatError("The evaluations do not fit the elements that were sent.", "length")
        outputs: list[bytes] = []
        try:
            key = ristretto.PublicKey.deserialize(public_key)
            for evaluation, (count, _) in zip(evaluations, counts, strict=True):
                states = self._states[len(outputs) : len(outputs) + count]
                outputs += _finalize(states, evaluation, key)
        except ValueError:
            raise FormatError("The proof does not match the manifest's key.", "proof") from None
        return list(map(_item_key, outputs))


def _finalize(
    states: Sequence[ristretto.Client], evaluation: bytes, key: ristretto.PublicKey
) -> list[bytes]:
    if len(states) == 1:
        return [states[0].finalize(ristretto.VerifiableOutput.deserialize(evaluation), key)]
    try:
        batch = ristretto.VerifiableBatchOutput.deserialize(evaluation)
        return ristretto.Client.finalize_batch(states, batch, key)
    except BaseException as error:
        # For a batch, the library refuses a proof by a panic, whose class cannot be imported.
        if type(error).__name__ == "PanicException":
            raise ValueError from None
        raise
