"""Turns one request's answers into slots that the caller accepts, cheapest attempt first.

Every choice made here follows from which answers are present, from their syndromes and from
the verdicts of `accept`. All three depend on the errors alone, and so never on the items.
"""

from collections.abc import Callable, Collection, Iterable, Iterator
from enum import Enum, auto

import numpy as np

from starpir.errors import InputError, SearchBudgetError
from starpir.field import Bytes
from starpir.field.arrays import array, flat, writable
from starpir.scheme.answers import Answers
from starpir.scheme.blame import Blame, Evidence, judge
from starpir.scheme.code import Nodes
from starpir.scheme.locate import agreeing, search
from starpir.scheme.params import Params

__all__ = ["DEFAULT_BUDGET", "Blame", "Decoder", "Progress", "slot_by_slot"]

DEFAULT_BUDGET = 10_000


class Progress(Enum):
    DONE = auto()
    """`out` holds slots that were accepted."""
    MORE = auto()
    """Call `step` again, with or without adding an answer first."""
    WAITING = auto()
    """Nothing is left to try until another answer comes."""


class Decoder:
    """Decodes into `out`, which is unverified until DONE.

    `out` is one padded slot of L*k*stripe_width bytes, or has such a row for each group of the
    request. `accept` gets all of it, and must check every byte; see `slot_by_slot`. `budget` limits
    the subsets searched for each set of answers, so the outcome does not depend on the order in
    which they arrive.
    """

    def __init__(
        self,
        params: Params,
        stripe_width: int,
        out: Bytes,
        accept: Callable[[Bytes], bool],
        budget: int = DEFAULT_BUDGET,
    ) -> None:
        size = params.L * params.k * stripe_width
        writable(flat(out, "out"))
        items, held = array(np.atleast_2d(out), "out", 2).shape
        if held != size or not items:
            raise InputError(
                f"out must hold {size} bytes for each slot, not shape {np.shape(out)}."
            )
        if budget < 0:
            raise InputError(f"budget must not be negative, not {budget}.")
        self._params = params
        self._out = out
        self._accept = accept
        self._budget = budget
        self._answers = Answers(params, stripe_width, items)
        self._pending: Iterator[list[Evidence]] | None = None
        self._evidence: list[Evidence] | None = None
        self._out_of_budget = False
        self._refused_subsets: set[bytes] = set()
        self._refused_groups: list[frozenset[int]] = []

    def add(self, node: int, answer: Bytes, rounds: Iterable[int] | None = None) -> None:
        """Keep a view of `answer`, shape (groups*S, stripe_width). `rounds` lists those valid."""
        self._answers.add(node, answer, rounds)
        self._pending = None
        self._out_of_budget = False

    def step(self, *, final: bool = False) -> Progress:
        """Try at most one candidate.

        Raises SearchBudgetError if the budget cut the search short and no answer can follow,
        because all n are in or because the caller says so with `final`.
        """
        if self._evidence is not None:
            return Progress.DONE
        if self._pending is None:
            self._pending = self._candidates()
        evidence = next(self._pending, None)
        if evidence is None:
            if self._out_of_budget and (final or len(self._answers) == self._params.n):
                raise SearchBudgetError(
                    f"None of {self._budget} subsets of the {len(self._answers)} answers verified, "
                    "and the search stops there. More nodes are faulty than the parameters "
                    "allow for; check the nodes, or retry with a larger b."
                )
            return Progress.WAITING
        if self._accept(self._out):
            # The generator refers to this object, and the cycle would keep the answers alive.
            self._evidence, self._pending = evidence, None
            return Progress.DONE
        self._refuse(_trusted(evidence))
        return Progress.MORE

    def blame(self, silent: Collection[int] = ()) -> Blame:
        """Judge every answer added so far. `out` must still hold what was accepted.

        `silent` names nodes known to have failed. They count among the 2b+r bad nodes, which
        can turn a suspicion into proof; other absent nodes may be honest.
        """
        if self._evidence is None:
            raise InputError("Answers can be judged only once a slot is accepted; call step.")
        return judge(self._answers, self._out, self._evidence, silent)

    def _candidates(self) -> Iterator[list[Evidence]]:
        """Write each new candidate to `out`, and yield what speaks for it."""
        p, answers = self._params, self._answers
        if len(answers) < p.K:
            return
        present = [answers.present(s) for s in range(p.S)]
        if min(map(len, present)) < p.K:
            return
        yield from self._attempt(present)

        complete = answers.complete()
        if len(complete) < p.K or self._refused(complete):
            return
        if nodes := agreeing(answers.code(complete), answers.survey):
            yield from self._attempt([nodes] * p.S)
            if nodes == complete:
                return
        for count, subset in enumerate(search(complete, p.K)):
            if count == self._budget:
                self._out_of_budget = True
                return
            yield from self._attempt([subset] * p.S)

    def _attempt(self, nodes: list[Nodes]) -> Iterator[list[Evidence]]:
        if len(set(nodes)) == 1 and self._refused(nodes[0]):
            return
        wrong = self._answers.decode(nodes, self._out)
        if wrong is None:
            return
        evidence = list(map(Evidence, nodes, wrong))
        trusted = _trusted(evidence)
        if self._repeats(trusted):
            self._refuse(trusted)
        else:
            yield evidence

    def _refuse(self, nodes: Nodes) -> None:
        """Remember that these nodes agree on a slot that was refused."""
        if len(nodes) == self._params.K:
            self._refused_subsets.add(bytes(nodes))
        elif len(nodes) > self._params.K:
            self._refused_groups.append(frozenset(nodes))

    def _refused(self, nodes: Nodes) -> bool:
        return bytes(nodes) in self._refused_subsets or any(
            group.issuperset(nodes) for group in self._refused_groups
        )

    def _repeats(self, nodes: Nodes) -> bool:
        """Whether K of these nodes, which agree, already stood behind a refused slot."""
        members = frozenset(nodes)
        if any(len(members & group) >= self._params.K for group in self._refused_groups):
            return True
        if len(nodes) <= self._params.K:
            return bytes(nodes) in self._refused_subsets
        return any(map(members.issuperset, self._refused_subsets))


def slot_by_slot(check: Callable[[int, Bytes], bool]) -> Callable[[Bytes], bool]:
    """An `accept` that asks `check(group, padded)` about each row, until one is refused.

    `check` must refuse any error, and take the same work whether the group is empty or not. Where
    it stops then depends on the errors alone. A group may be checked again for a later candidate.
    """
    refused: list[int] = []

    def accept(slots: Bytes) -> bool:
        # These come first, or a lie in the last group would make every candidate cost all checks.
        if not all(check(group, slots[group]) for group in refused):
            return False
        for group, padded in enumerate(slots):
            if group not in refused and not check(group, padded):
                refused.append(group)
                return False
        return True

    return accept


def _trusted(evidence: list[Evidence]) -> Nodes:
    """The nodes that agree with a candidate in every round."""
    first, *rest = (found.trusted for found in evidence)
    return tuple(sorted(set(first).intersection(*rest)))
