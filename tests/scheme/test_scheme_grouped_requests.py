"""Grouped requests from query to slots: what nodes see, and what faulty ones achieve."""

from collections import Counter
from itertools import combinations, product

import numpy as np
import pytest

from starpir.scheme.blocks import block_columns
from starpir.scheme.decode import Blame, Decoder, Progress, slot_by_slot
from starpir.scheme.groups import Grouping
from starpir.scheme.params import Params
from starpir.scheme.placement import place
from starpir.scheme.query import Queries
from starpir.scheme.reference import Reference
from support.scheme import (
    KINDS,
    Retrieval,
    errors,
    fast_answers,
    fast_masks,
    fast_shares,
    honest_groups,
    random_bytes,
)

P = Params(9, 4, 1, 1, 1)
STRIPED = Params(14, 4, 2, 1, 1)
EVERY = range(1, 10)
SEED = bytes(range(32))
GROUPING = Grouping(3, 4, SEED)


def by_table(grouping, placed):
    tables = np.array(placed, object).reshape(grouping.tables, -1)
    return [[slot for slot in table if slot is not None] for table in tables]


@pytest.mark.parametrize(
    ("p", "order", "slots"), [(Params(3, 1, 1, 0, 1), 3, 3), (Params(3, 1, 2, 0, 0), 3, 2)], ids=str
)
def test_t_nodes_see_one_distribution_for_every_set_of_items(p, order, slots):
    """Over all noise of both tables together. The seed is drawn without regard to the items."""
    reference, shape, grouping = Reference(p, order), (p.t, p.S, slots, p.L), Grouping(2, 2, SEED)
    noises = [np.reshape(noise, shape) for noise in product(range(order), repeat=np.prod(shape))]
    requests = []
    for wanted in product(range(slots), repeat=slots):
        tables = by_table(grouping, place(grouping, wanted))
        if tables not in requests:
            requests.append(tables)
    sizes = {len(table) for tables in requests for table in tables}
    assert sizes >= ({0, 1, 2} if slots > 2 else {0, 1})
    sent = [
        [np.array([reference.queries(table, noise) for noise in noises]) for table in tables]
        for tables in requests
    ]

    def tell_apart(nodes):
        first, *rest = (
            Counter(product(*(map(np.ndarray.tobytes, table[:, nodes]) for table in request)))
            for request in sent
        )
        return any(each != first for each in rest)

    assert not any(map(tell_apart, combinations(range(p.n), p.t)))
    assert any(map(tell_apart, combinations(range(p.n), p.t + 1)))


@pytest.mark.parametrize("p", [P, STRIPED], ids=str)
def test_the_fast_path_matches_the_reference(p):
    rng, reference, grouping = np.random.default_rng(0), Reference(p), Grouping(2, 3, SEED)
    placed = place(grouping, [4, 0, 2, 4, 5])
    files = random_bytes(rng, 6, p.L, p.k)
    noise = random_bytes(rng, p.t, 2, p.S, 6, p.L)
    masks = random_bytes(rng, p.noise_dimension, 2, 3, p.S)

    queries = Queries(p, 6, placed, lambda _: noise.tobytes(), groups=3)
    sent = np.array([queries.for_node(j) for j in range(1, p.n + 1)])
    answers = fast_answers(sent, fast_shares(p, files.reshape(6, -1)), grouping)
    answers ^= fast_masks(p, masks.reshape(p.noise_dimension, -1, 1))

    shares, expected = reference.encode(files), []
    for i, table in enumerate(by_table(grouping, placed)):
        query = reference.queries(table, noise[:, i])
        assert np.array_equal(query, sent[:, i * p.S : (i + 1) * p.S])
        groups = grouping.of_range(0, 6)[i]
        expected += reference.grouped_answers(query, shares, groups, masks[:, i].swapaxes(0, 1))
    assert np.array_equal(np.hstack(expected), answers[..., 0])

    decoded = np.array([reference.decode(each.tolist()) for each in expected])
    assert np.array_equal(decoded, [0 * files[0] if m is None else files[m] for m in placed])
    assert Retrieval(p, decoded.reshape(6, -1), answers).feed(range(1, p.K + 1))


def request(p=P, wanted=(3, 17, 3, 8, 0, 11), width=8, grouping=GROUPING):
    placed = place(grouping, wanted)
    return honest_groups(p, np.random.default_rng(wanted), width, grouping, placed, 20)


@pytest.mark.parametrize("p", [P, STRIPED], ids=str)
@pytest.mark.parametrize("grouping", [GROUPING, Grouping(5)], ids=["groups", "batch"])
@pytest.mark.parametrize("blocks", [0, 0.3, 1.1])
def test_a_liar_in_the_last_group_is_caught_whatever_the_width(p, grouping, blocks):
    width = 1 + int(blocks * block_columns(p.S * p.rho + p.n))
    run = Retrieval(p, *request(p, (3, 17, 3, 8), width, grouping))
    run.answers[[1, -1], -1, -1] ^= 1
    assert run.feed(range(1, p.n))
    assert len(run.tried) == 1
    assert run.decoder.blame() == Blame(lying=(2,))
    # The last answer is judged against the slots, which are then encoded again.
    assert run.feed([p.n])
    assert run.decoder.blame() == Blame(suspect=(2, p.n))


@pytest.mark.parametrize("kind", KINDS)
def test_any_three_bad_nodes_in_one_group_or_each_in_its_own(kind):
    rng = np.random.default_rng(0)
    slots, honest = request()
    for case, liars in enumerate(combinations(EVERY, 3)):
        answers = honest.copy()
        added = errors(P, rng, 8, liars, kind)
        groups = rng.choice(12, 3, replace=False) if case % 2 else [case % 12] * 3
        for liar, group in zip(liars, groups, strict=True):
            answers[liar - 1, group * P.S : (group + 1) * P.S] ^= added[liar - 1]
        run = Retrieval(P, slots, answers)
        assert run.trickle(rng.permutation(EVERY))
        assert set(run.decoder.blame().lying) <= set(liars)


def checks(slots, answers):
    """Every call of the check and its verdict, then the outcome, as the answers trickle in."""
    history = []

    def check(group, padded):
        history.append((group, np.array_equal(padded, slots[group])))
        return history[-1][1]

    out = np.empty_like(slots)
    decoder = Decoder(P, answers.shape[2], out, slot_by_slot(check))
    for j in EVERY:
        decoder.add(j, answers[j - 1])
        while (progress := decoder.step()) is Progress.MORE:
            pass
    done = progress is Progress.DONE
    assert done == np.array_equal(out, slots)
    return history, done and decoder.blame()


@pytest.mark.parametrize("liars", [(2,), (1, 4, 5), (2, 3, 6, 8)])
def test_an_error_in_an_empty_group_has_the_effect_of_one_in_a_full_group(liars):
    added = errors(P, np.random.default_rng(0), 8, liars, "random")
    full = place(GROUPING, [3]).index(3)
    seen = []
    for wanted in [(3,), (17,)]:
        slots, answers = request(wanted=wanted)
        assert slots[full].any() == (wanted == (3,))
        answers[:, full * P.S : (full + 1) * P.S] ^= added
        seen.append(checks(slots, answers))
    assert seen[0] == seen[1]
    history, outcome = seen[0]
    assert (full, False) in history
    assert bool(outcome) == (len(liars) <= P.spare)


def test_a_search_does_not_check_every_group_for_each_candidate():
    slots, answers = request(grouping=Grouping(3, 100, SEED))
    answers[:, -P.S :] ^= errors(P, np.random.default_rng(0), 8, (1, 4, 7), "same")
    history, outcome = checks(slots, answers)
    refusals = sum(not verdict for _, verdict in history)
    assert outcome
    assert refusals > 10
    assert len(history) - refusals < 2 * len(slots)
    assert sorted(history[-len(slots) :]) == [(group, True) for group in range(len(slots))]
