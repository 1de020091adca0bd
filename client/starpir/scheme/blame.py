"""Judges the answers once the slot is verified."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from starpir.field import Bytes
from starpir.scheme.answers import Answers
from starpir.scheme.code import Code, Nodes
from starpir.scheme.correct import Corrector


@dataclass(frozen=True)
class Blame:
    """`lying` nodes are proven wrong, if at most 2b+r nodes are bad. A `suspect` may be framed."""

    lying: Nodes = ()
    suspect: Nodes = ()


@dataclass(frozen=True)
class Evidence:
    """What decoding showed of one round: all of `checked` agree, except for `wrong`."""

    checked: Nodes
    wrong: Collection[int]

    @property
    def trusted(self) -> Nodes:
        return tuple(node for node in self.checked if node not in self.wrong)


def judge(
    answers: Answers, slot: Bytes, evidence: Sequence[Evidence], silent: Collection[int]
) -> Blame:
    p = answers.params
    present = [answers.present(s) for s in range(p.S)]
    wrong = {s: set(found.wrong) for s, found in enumerate(evidence)}
    unchecked = [s for s in wrong if evidence[s].checked != present[s]]
    if unchecked:
        wrong |= _recheck(answers, slot, {s: evidence[s] for s in unchecked})

    lying: set[int] = set()
    for s, nodes in enumerate(present):
        absent = set(range(1, p.n + 1)).difference(nodes)
        maybe_honest = sum(node not in answers and node not in silent for node in absent)
        within_radius = 2 * len(wrong[s]) + len(absent) <= p.spare
        # The slot fixes all but the k+t-1 noise coefficients. To pass off other noise as the
        # truth, bad nodes must outvote all but k+t-2 honest ones, and 2b+r of them cannot do
        # that while this few nodes disagree.
        beyond_framing = len(wrong[s]) <= p.rho - maybe_honest
        if within_radius and beyond_framing:
            lying |= wrong[s]
    suspect = set().union(*wrong.values()) - lying
    return Blame(tuple(sorted(lying)), tuple(sorted(suspect)))


def _recheck(answers: Answers, slot: Bytes, rounds: dict[int, Evidence]) -> dict[int, set[int]]:
    """The nodes that disagree with the nearest polynomials that carry the slot.

    Only the noise is unknown now, so the code has rho more redundancy than in decoding.
    """
    p = answers.params
    codes = {s: Code(answers.present(s), p.noise_dimension, shift=p.S * p.rho) for s in rounds}
    correctors = {s: Corrector(code) for s, code in codes.items()}
    undecided: list[int] = []
    for s, word, known in answers.given(slot, list(rounds)):
        if s not in undecided and not correctors[s].correct(word, known):
            undecided.append(s)
    wrong = {s: corrector.wrong for s, corrector in correctors.items() if s not in undecided}
    if not undecided:
        return wrong

    # No polynomial is near enough to be unique, so compare with the nodes that gave the slot.
    for s in undecided:
        trusted = rounds[s].trusted
        codes[s] = codes[s].on(trusted + codes[s].without(trusted).nodes)
        wrong[s] = set()
    for s, word, known in answers.given(slot, undecided):
        code = codes[s]
        differs = np.flatnonzero(code.residuals(word, known).max(axis=1))
        wrong[s].update(code.nodes[code.dimension + i] for i in differs)
    return wrong
