"""Errors-and-erasures decoding up to half the redundancy, for many columns at once."""

import numpy as np

from starpir import field
from starpir.field import MUL, Bytes
from starpir.scheme.code import NOTHING, Code, Word, nonzero

_INVERSE: Bytes = np.array([0, *map(field.inverse, range(1, 256))], np.uint8)


class Corrector:
    """Decodes the blocks of one round. `wrong` gathers the nodes caught in any column."""

    def __init__(self, code: Code) -> None:
        self.wrong: set[int] = set()
        self._code = code
        self._kept = code

    def correct(self, word: Word, known: Bytes = NOTHING, out: Bytes | None = None) -> bool:
        """Write the wanted coefficients to `out`. False if a column lies beyond the radius."""
        code = self._code
        # With more erased, the rest could agree on another codeword despite few errors.
        most_erased = code.redundancy - code.redundancy // 2
        while self._kept.redundancy and nonzero(syndromes := self._kept.syndromes(word, known)):
            bad = syndromes.max(axis=0)
            first = int(bad.argmax())
            column = _columns(word, known, np.array([first]))
            if self._catch(code.syndromes(*column)) is None:
                return False
            if len(self.wrong) > most_erased:
                return self._correct_scattered(word, known, np.flatnonzero(bad), out)
            self._kept = code.without(self.wrong)
        if out is not None:
            self._kept.read(word, known, out)
        return True

    def _catch(self, syndromes: Bytes) -> tuple[Bytes, Bytes] | None:
        """Each column's locator polynomial, and its values at the nodes' inverses."""
        locator, errors = _berlekamp_massey(syndromes)
        radius = len(syndromes) // 2
        if errors.max() > radius:
            return None
        locator = locator[: radius + 1]
        values = _at_inverses(self._code, locator)
        roots = values == 0
        if (roots.sum(axis=0) != errors).any():
            return None
        self.wrong.update(self._code.nodes[i] for i in np.flatnonzero(roots.any(axis=1)))
        return locator, values

    def _correct_scattered(
        self, word: Word, known: Bytes, bad: np.ndarray, out: Bytes | None
    ) -> bool:
        """The liars differ so much between columns that no one set of erasures will do."""
        code = self._code
        bad_word, bad_known = _columns(word, known, bad)
        syndromes = code.syndromes(bad_word, bad_known)
        caught = self._catch(syndromes)
        if caught is None:
            return False
        if out is not None:
            errors = _forney(code, syndromes, *caught)
            mended = {node: bad_word[node] ^ errors[i] for i, node in enumerate(code.nodes)}
            self._kept.read(word, known, out)
            out[:, bad] = code.read(mended, bad_known)
        return True


def _columns(word: Word, known: Bytes, columns: np.ndarray) -> tuple[Word, Bytes]:
    picked = {node: row[columns] for node, row in word.items()}
    return picked, known.take(columns, axis=1) if len(known) else known


def _at_inverses(code: Code, polynomials: Bytes) -> Bytes:
    powers = field.vandermonde(_INVERSE[list(code.nodes)], len(polynomials))
    return field.matmul(powers, polynomials)


def _product_term(left: Bytes, right: Bytes, degree: int) -> Bytes:
    term: Bytes = np.bitwise_xor.reduce(MUL[left[: degree + 1], right[degree::-1]])
    return term


def _berlekamp_massey(syndromes: Bytes) -> tuple[Bytes, np.ndarray]:
    """Per column, the shortest recurrence that yields the syndromes, and its length."""
    count, width = syndromes.shape
    locator = np.zeros((count + 1, width), np.uint8)
    locator[0] = 1
    length = np.zeros(width, np.intp)
    # A window that slides up this array multiplies the earlier locator by z at each step.
    history = np.zeros((2 * count + 1, width), np.uint8)
    history[count] = 1
    for i in range(count):
        earlier = history[count - 1 - i : 2 * count - i]
        discrepancy = _product_term(locator, syndromes, i)
        if not discrepancy.any():
            continue
        grows = (discrepancy != 0) & (length <= i // 2)
        change = MUL[discrepancy, earlier]
        np.copyto(earlier, MUL[_INVERSE[discrepancy], locator], where=grows)
        np.subtract(i + 1, length, out=length, where=grows)
        locator ^= change
    return locator, length


def _forney(code: Code, syndromes: Bytes, locator: Bytes, values: Bytes) -> Bytes:
    """The errors, shape (nodes, columns), given where the locator's `values` are zero."""
    evaluator = np.array([_product_term(locator, syndromes, i) for i in range(len(locator) - 1)])
    derivative = locator[1:].copy()
    derivative[1::2] = 0
    ratios = MUL[_at_inverses(code, evaluator), _INVERSE[_at_inverses(code, derivative)]]
    scales = MUL[list(code.nodes), _INVERSE[code.parity_check[0]]]
    return np.where(values == 0, MUL[scales[:, None], ratios], np.uint8(0))
