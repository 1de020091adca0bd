"""The decoder against faulty nodes."""

import tracemalloc
from itertools import combinations
from math import comb

import numpy as np
import pytest

from starpir.errors import InputError, SearchBudgetError
from starpir.scheme.blocks import block_columns
from starpir.scheme.decode import DEFAULT_BUDGET, Blame, Decoder, Progress
from starpir.scheme.params import Params
from support.scheme import KINDS, Retrieval, errors, honest, random_bytes

P = Params(9, 4, 1, 1, 1)
EVERY = range(1, 10)


def spoiled(p, liars, kind="random", width=8, budget=DEFAULT_BUDGET):
    rng = np.random.default_rng([p.n, *liars])
    slot, answers = honest(p, rng, width)
    return Retrieval(p, slot, answers ^ errors(p, rng, width, liars, kind), budget)


def test_the_first_k_honest_answers_finish_at_once():
    run = spoiled(P, [])
    assert not run.trickle([9, 2, 7, 4, 5])
    assert run.tried == []
    assert run.feed([1])
    assert len(run.tried) == 1
    assert run.decoder.blame() == Blame()


@pytest.mark.parametrize("kind", KINDS)
def test_any_three_bad_nodes(kind):
    for liars in combinations(EVERY, 3):
        for deliver in (Retrieval.feed, Retrieval.trickle):
            run = spoiled(P, liars, kind)
            assert deliver(run, EVERY)
            assert set(run.decoder.blame().lying) <= set(liars)


@pytest.mark.parametrize("kind", ["random", "bit", "polynomial"])
def test_four_bad_nodes_end_the_search_without_a_result(kind):
    for liars in combinations(EVERY, 4):
        run = spoiled(P, liars, kind)
        if not run.feed(EVERY):
            assert run.decoder.step(final=True) is Progress.WAITING
        else:
            assert kind == "bit"
        assert len(run.tried) <= comb(9, 3) + 1


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("liar", EVERY)
def test_one_liar_and_one_dead_node_cost_one_candidate(liar, kind):
    run = spoiled(P, [liar], kind, budget=0)
    assert run.feed(j for j in EVERY if j != liar % 9 + 1)
    assert len(run.tried) == 1
    assert run.decoder.blame() == Blame(lying=(liar,))


def test_independent_liars_are_located_without_a_search():
    p = Params(60, 10, 2, 8, 4)
    liars = tuple(range(1, 3 * (p.spare - 1), 3))
    run = spoiled(p, liars, width=40, budget=0)
    assert run.feed(range(1, 61))
    assert len(run.tried) == 1
    assert run.decoder.blame() == Blame(suspect=liars)


def test_joint_location_gathers_errors_from_all_blocks_and_rounds():
    p = Params(12, 4, 1, 2, 2)
    width = 2 * block_columns(p.S * p.rho + p.n) + 5
    run = spoiled(p, [], width=width, budget=0)
    rng = np.random.default_rng(0)
    for column in (0, 1, width // 2, width - 1):
        run.answers[[0, 2, 4, 6], 0, column] ^= random_bytes(rng, 4) | 1
    run.answers[7, 1, 0] ^= 1
    assert run.feed(range(1, 13))
    assert run.decoder.blame() == Blame(lying=(8,), suspect=(1, 3, 5, 7))


@pytest.mark.parametrize("p", [P, Params(20, 3, 4, 3, 2), Params(31, 6, 2, 5, 0)], ids=str)
def test_each_column_may_have_its_own_liars(p):
    rng = np.random.default_rng(1)
    run = spoiled(p, [], width=300, budget=0)
    for s, column in np.ndindex(p.S, 300):
        liars = rng.choice(p.n, rng.integers(p.b + 1), replace=False)
        run.answers[liars, s, column] ^= random_bytes(rng, len(liars))
    assert run.feed(range(1, p.n + 1))
    assert len(run.tried) == 1


def test_answers_after_the_result_are_judged():
    run = spoiled(P, [8], "bit")
    assert run.feed(range(1, 7))
    assert run.decoder.blame() == Blame()
    assert run.feed([7, 8])
    assert run.decoder.blame() == Blame(lying=(8,))
    assert len(run.tried) == 1


def test_beyond_the_radius_liars_are_suspects():
    for liars in [(1, 2), (2, 5, 9)]:
        run = spoiled(P, liars)
        assert run.feed(EVERY)
        assert run.decoder.blame() == Blame(suspect=liars)


def test_a_coalition_that_shifts_the_noise_cannot_convict_an_honest_node():
    p = Params(8, 1, 3, 1, 2)
    run = spoiled(p, [1, 2, 3, 4], "noise")
    assert run.feed(range(1, 8))
    assert len(run.tried) == 1
    assert run.decoder.blame() == Blame(suspect=(7,))


def test_a_node_known_to_have_failed_turns_suspicion_into_proof():
    run = spoiled(Params(5, 1, 1, 1, 1), [2])
    assert run.feed([1, 2, 3, 4])
    assert run.decoder.blame() == Blame(suspect=(2,))
    assert run.decoder.blame(silent=[5]) == Blame(lying=(2,))


def test_answers_that_agree_on_a_refused_slot_are_tried_once():
    p = Params(40, 5, 2, 5, 5)
    run = spoiled(p, [])
    run.slot = run.slot ^ 1
    assert not run.trickle(range(1, 41))
    assert len(run.tried) == 1


def test_no_candidate_is_tried_twice():
    run = spoiled(P, [1, 3, 5, 7])
    assert not run.trickle([4, 9, 1, 6, 3, 8, 2, 7, 5])
    assert len(set(run.tried)) == len(run.tried) == comb(9, 3)


def test_running_out_of_budget_is_an_error_once_no_answer_can_follow():
    run = spoiled(P, [1, 4, 7], "same", budget=3)
    assert not run.trickle(range(1, 9))
    with pytest.raises(SearchBudgetError, match="None of 3 subsets of the 8 answers"):
        run.decoder.step(final=True)
    with pytest.raises(SearchBudgetError):
        run.feed([9])


def test_a_spent_budget_does_not_forfeit_the_papers_guarantee():
    p = Params(30, 4, 2, 5, 0)
    run = spoiled(p, [1, 6, 11, 16, 20], "same", budget=2)
    assert run.trickle(range(1, 31))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("liars", [(2,), (1, 6), (1, 4, 5), (2, 3, 6, 8)])
def test_candidates_depend_on_the_errors_alone(liars, kind):
    added = errors(P, np.random.default_rng(2), 8, liars, kind)
    histories = []
    for index in range(3):
        slot, answers = honest(P, np.random.default_rng(index), 8, index)
        histories.append(history(slot, answers ^ added))
    histories.append(history(np.zeros_like(slot), added))
    assert all(each == histories[0] for each in histories)


def history(slot, answers):
    run = Retrieval(P, slot, answers)
    steps = [(run.feed([j]), len(run.tried)) for j in EVERY]
    return steps, run.tried, steps[-1][0] and run.decoder.blame()


def test_wide_mapped_answers_are_not_copied(tmp_path):
    width = 3_000_001
    slot, answers = honest(P, np.random.default_rng(3), width)
    mapped = np.memmap(tmp_path / "answers", np.uint8, "w+", shape=(P.S, P.n, width))
    mapped[:] = answers.transpose(1, 0, 2)
    mapped[:, :2] ^= random_bytes(np.random.default_rng(4), P.S, 2, width)
    out, expected = np.empty_like(slot), memoryview(slot)
    decoder = Decoder(P, width, out, lambda candidate: memoryview(candidate) == expected)
    tracemalloc.start()
    try:
        for j in EVERY:
            decoder.add(j, mapped[:, j - 1])
        progress, blame = decoder.step(), decoder.blame()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (progress, blame) == (Progress.DONE, Blame(suspect=(1, 2)))
    assert peak < answers[0].nbytes


def test_misuse_is_refused():
    run = spoiled(P, [])
    answer = run.answers[0]
    run.decoder.add(1, answer)
    for call, message in [
        (lambda: run.decoder.add(1, answer), "already"),
        (lambda: run.decoder.add(0, answer), "no node 0"),
        (lambda: run.decoder.add(10, answer), "no node 10"),
        (lambda: run.decoder.add(2, answer[:, 1:]), "shape"),
        (lambda: run.decoder.add(2, answer, [2]), "Rounds count"),
        (run.decoder.blame, "accepted"),
        (lambda: Decoder(P, 9, run.out, bool), "36 bytes"),
        (lambda: Decoder(P, 8, np.frombuffer(bytes(32), np.uint8), bool), "read-only"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
    assert run.feed(range(2, 7))
