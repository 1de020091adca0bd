"""Seeded trials across parameters, faults and orders of arrival."""

import numpy as np
import pytest

from starpir.errors import UnavailableError
from starpir.scheme.decode import Progress
from starpir.scheme.params import Params
from starpir.scheme.reference import Reference
from support.scheme import KINDS, Retrieval, errors, honest, random_bytes

SMALL = [
    Params(2, 1, 1, 0, 0),
    Params(5, 1, 1, 1, 1),
    Params(6, 2, 2, 0, 2),
    Params(7, 1, 3, 1, 1),
    Params(7, 2, 2, 1, 0),
    Params(8, 2, 1, 1, 1),
    Params(8, 1, 1, 2, 0),
    Params(9, 3, 1, 1, 1),
    Params(9, 4, 1, 1, 1),
    Params(10, 3, 2, 1, 0),
]
LARGE = [
    Params(11, 5, 1, 1, 1),
    Params(14, 4, 2, 1, 1),
    Params(20, 3, 4, 3, 2),
    Params(64, 20, 5, 6, 3),
    Params(255, 100, 16, 15, 10),
    Params(255, 1, 200, 20, 0),
    Params(255, 240, 2, 2, 2),
]


@pytest.mark.parametrize("p", SMALL, ids=str)
def test_any_spare_nodes_may_fail_in_any_way(p):
    rng = np.random.default_rng([p.n, p.k, p.t])
    for trial in range(1000):
        if trial % 20 == 0:
            width = int(rng.integers(1, 7))
            slot, answers = honest(p, rng, width, trial % 3)
        bad = (rng.permutation(p.n)[: rng.integers(p.spare + 2)] + 1).tolist()
        cut = rng.integers(len(bad) + 1) if trial % 2 else 0
        silent, liars = bad[:cut], bad[cut:]
        run = Retrieval(p, slot, answers ^ errors(p, rng, width, liars, rng.choice(KINDS)))
        order = [j for j in rng.permutation(p.n) + 1 if j not in silent]
        early = rng.integers(len(order) + 1)
        framed = run.feed(order[:early]) and set(run.decoder.blame().lying) - set(liars)
        done = run.feed(order[early:])
        if len(bad) <= p.spare:
            assert done
            assert not framed
            blame = run.decoder.blame(silent)
            assert set(blame.lying) <= set(liars)
            if 2 * len(liars) + len(silent) <= p.spare:
                assert {*blame.lying, *blame.suspect} == set(liars)
                assert not blame.suspect or len(liars) > p.rho


def moving_faults(p, rng, answers):
    """Give each round its own b liars and r silent nodes. Returns who answered which round."""
    present = np.ones((p.n, p.S), bool)
    for s in range(p.S):
        nodes = rng.permutation(p.n)
        answers[nodes[: p.b + p.r], s] = random_bytes(rng, p.b + p.r, answers.shape[2])
        present[nodes[: p.r], s] = False
    return present


@pytest.mark.parametrize("p", SMALL + LARGE, ids=str)
def test_faults_that_move_between_rounds_need_no_search(p):
    rng = np.random.default_rng(p.n)
    for _ in range(20 if p.n <= 20 else 1):
        run = Retrieval(p, *honest(p, rng, 3), budget=0)
        for j, rounds in enumerate(moving_faults(p, rng, run.answers), 1):
            run.decoder.add(j, run.answers[j - 1], np.flatnonzero(rounds))
        assert run.decoder.step() is Progress.DONE
        assert np.array_equal(run.out, run.slot)


def test_the_first_candidate_is_what_the_reference_decodes_even_when_that_is_wrong():
    p = Params(7, 2, 1, 1, 0)
    reference, rng = Reference(p), np.random.default_rng(5)
    outcomes = set()
    for trial in range(150):
        slot, answers = honest(p, rng, 1)
        liars = (rng.permutation(p.n)[: trial % 4] + 1).tolist()
        answers ^= errors(p, rng, 1, liars, rng.choice(KINDS))
        try:
            expected = np.array(reference.decode(answers[..., 0].tolist())).ravel()
        except UnavailableError:
            outcomes.add("refused")
            continue
        outcomes.add("right" if np.array_equal(expected, slot) else "wrong")
        run = Retrieval(p, expected, answers)
        assert run.feed(range(1, p.n + 1))
        assert len(run.tried) == 1
    assert outcomes == {"right", "wrong", "refused"}


@pytest.mark.parametrize(
    ("p", "order"),
    [(Params(9, 4, 1, 1, 1), 9), (Params(14, 4, 2, 1, 1), 17), (Params(11, 3, 1, 2, 0), 11)],
    ids=str,
)
def test_reference_in_odd_characteristic(p, order):
    reference, rng = Reference(p, order), np.random.default_rng(order)
    for index in range(3):
        files = rng.integers(order, size=(3, p.L, p.k))
        queries = reference.queries(index, rng.integers(order, size=(p.t, p.S, 3, p.L)))
        mask = rng.integers(order, size=(p.noise_dimension, p.S))
        received = reference.answers(queries, reference.encode(files), mask).tolist()
        for s in range(p.S):
            for count, j in enumerate(rng.permutation(p.n)[: p.b + p.r]):
                received[j][s] = (received[j][s] + 1) % order if count < p.b else None
        assert np.array_equal(reference.decode(received), files[index])
