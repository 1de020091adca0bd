"""Parameters, storage, queries and the order of subsets."""

import re
from fractions import Fraction
from itertools import combinations, islice
from math import comb

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from starpir.errors import InputError
from starpir.scheme import mask, storage
from starpir.scheme.decode import DEFAULT_BUDGET
from starpir.scheme.locate import search, subsets
from starpir.scheme.params import Params
from starpir.scheme.query import Queries
from support.scheme import Retrieval, fast_answers, fast_shares, honest, random_bytes


@pytest.mark.parametrize(
    ("p", "expected"),
    [
        (Params(9, 4, 1, 1, 1), (2, 1, 2, Fraction(1, 4))),
        (Params(14, 4, 2, 1, 1), (6, 3, 2, Fraction(6, 13))),
    ],
)
def test_the_papers_examples(p, expected):
    assert (p.rho, p.L, p.S, p.rate) == expected
    run = Retrieval(p, *honest(p, np.random.default_rng(0), 10))
    run.answers[0] ^= 1
    assert run.feed(range(1, p.n))
    assert Fraction(run.out.nbytes, run.answers[:-1].nbytes) == p.rate


def test_impossible_parameters_give_the_inequality_and_the_nearest_set():
    with pytest.raises(InputError) as caught:
        Params(9, 6, 1, 1, 1)
    for part in ("n > k+t+2b+r-1", "9 > 9 is false", "(9,5,1,1,1)", "use 10 nodes"):
        assert part in str(caught.value)


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.tuples(*[st.integers(-2, 12) | st.integers(-2, 300)] * 5))
def test_parameters_are_accepted_or_a_working_set_is_offered(values):
    n, k, t, b, r = values
    if k + t + 2 * b + r - 1 < n <= 255 and min(k - 1, t - 1, b, r) >= 0:
        p = Params(*values)
        assert p.L * p.k == p.S * p.rho
        assert 0 <= p.padded_bytes(1000) - 1000 < p.L * p.k
        return
    with pytest.raises(InputError) as caught:
        Params(*values)
    offered = re.search(r"works is .*? = \((.*?)\)", str(caught.value))[1]
    assert Params(*map(int, offered.split(","))).rho >= 1


def test_any_k_shares_give_the_data():
    data = np.random.default_rng(0).bytes(3 * 100_003)
    shares = storage.encode(5, 3, data)
    for nodes in combinations(range(5, 0, -1), 3):
        out = bytearray(len(data))
        storage.decode(3, {j: shares[j - 1].tobytes() for j in nodes}, out)
        assert out == data


def test_a_batch_holds_each_items_rounds_together():
    p, rng = Params(14, 4, 2, 1, 1), np.random.default_rng(0)
    slots, indices = random_bytes(rng, 4, p.padded_bytes(100)), [3, 0, 3]
    queries = Queries(p, 4, indices)
    answers = fast_answers([queries.for_node(j) for j in range(1, 15)], fast_shares(p, slots))
    for index, rows in zip(indices, np.split(answers, 3, axis=1), strict=True):
        assert Retrieval(p, slots[index], rows).feed(range(1, p.K + 1))


@pytest.mark.parametrize(
    "call",
    [
        lambda p: Params(9, 4.0, 1, 1, 1),
        lambda p: Queries(p, 3, []),
        lambda p: Queries(p, 3, [3]),
        lambda p: Queries(p, 3, [-1]),
        lambda p: Queries(p, 3, [0], lambda _: b"short"),
        lambda p: Queries(p, 3, [0]).for_node(0),
        lambda p: mask.evaluate(np.ones((4, 8), np.uint8), (1, 0)),
        lambda p: storage.encode(3, 4, bytes(8)),
        lambda p: storage.encode(9, 4, bytes(7)),
        lambda p: storage.decode(2, {1: b"a"}, bytearray(2)),
        lambda p: storage.decode(2, {1: b"a", 2: b"bc"}, bytearray(2)),
        lambda p: storage.decode(2, {1: b"a", 2: b"b"}, bytearray(3)),
    ],
)
def test_bad_arguments_are_refused(call):
    with pytest.raises(InputError):
        call(Params(9, 4, 1, 1, 1))


def test_the_search_lists_every_subset_once():
    for count in range(1, 11):
        nodes = tuple(range(2, 2 + count))
        for dimension in range(1, count + 1):
            assert sorted(search(nodes, dimension)) == list(combinations(nodes, dimension))


@pytest.mark.parametrize(("liars", "tries"), [(1, 4), (2, 4 + 28)])
def test_the_search_avoids_few_liars_early(liars, tries):
    nodes = tuple(range(1, 41))
    early = list(islice(search(nodes, 30), tries))
    for bad in combinations(nodes, liars):
        assert any(set(bad).isdisjoint(subset) for subset in early)


def test_the_documented_exhaustive_range():
    for spare, n in {2: 141, 3: 40, 4: 23, 5: 18, 6: 16, 7: 15, 8: 15}.items():
        assert comb(n, spare) <= DEFAULT_BUDGET < comb(n + 1, spare)


@pytest.mark.parametrize("damaged", [(), (1,), (2, 3), (1, 2, 4, 6)])
def test_subsets_start_with_clean_shares(damaged):
    rng = np.random.default_rng(0)
    rows = dict(enumerate(storage.encode(9, 4, rng.bytes(400)), 1))
    for node in damaged:
        rows[node] = rng.bytes(100)
    found = list(subsets(4, rows))
    assert set(found[0]).isdisjoint(damaged)
    assert sorted(found) == list(combinations(range(1, 10), 4))


def test_too_few_shares_give_no_subset():
    assert list(subsets(2, {1: b"a"})) == []
