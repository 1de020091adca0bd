"""What nodes learn of the index, and what a client learns of other files."""

from collections import Counter
from itertools import combinations, product

import numpy as np
import pytest

from starpir import field
from starpir.scheme.params import Params
from starpir.scheme.query import Queries
from starpir.scheme.reference import Reference
from support.scheme import fast_answers, fast_masks, fast_shares, random_bytes

FILES = 5
CASES = [
    Params(9, 4, 1, 1, 1),
    Params(14, 4, 2, 1, 1),
    Params(7, 2, 2, 1, 0),
    Params(11, 5, 1, 1, 1),
]


@pytest.mark.parametrize(
    ("p", "order"),
    [(Params(3, 1, 2, 0, 0), 3), (Params(3, 2, 1, 0, 0), 3), (Params(4, 1, 1, 0, 1), 4)],
    ids=str,
)
def test_t_nodes_see_one_distribution_and_one_more_node_does_not(p, order):
    reference, shape = Reference(p, order), (p.t, p.S, 2, p.L)
    noises = [np.reshape(noise, shape) for noise in product(range(order), repeat=np.prod(shape))]
    sent = [np.array([reference.queries(index, noise) for noise in noises]) for index in (0, 1)]

    def tell_apart(nodes):
        first, second = (Counter(query[list(nodes)].tobytes() for query in each) for each in sent)
        return first != second

    assert not any(map(tell_apart, combinations(range(p.n), p.t)))
    assert any(map(tell_apart, combinations(range(p.n), p.t + 1)))


def sent_to_all(p, queries):
    return np.array([queries.for_node(j) for j in range(1, p.n + 1)])


@pytest.mark.parametrize("p", CASES, ids=str)
def test_on_the_fast_path_noise_maps_one_to_one_to_what_t_nodes_see(p):
    size = p.t * 2 * p.S * 2 * p.L
    fixed, *varied = (
        sent_to_all(p, Queries(p, 2, [1, 0], lambda _, noise=noise: noise.tobytes()))
        for noise in np.eye(size + 1, size, -1, np.uint8)
    )
    effects = np.array(varied) ^ fixed
    for nodes in combinations(range(p.n), p.t):
        assert field.rank(effects[:, nodes].reshape(size, size)) == size


def test_a_query_repeats_exactly_and_a_new_request_is_fresh():
    p = CASES[0]
    queries = Queries(p, 100, [7])
    first = queries.for_node(3).tobytes()
    queries.for_node(3)[:] = 0
    assert queries.for_node(3).tobytes() == first
    assert Queries(p, 100, [7]).for_node(3).tobytes() != first


def linear_maps(p, sent):
    """The matrices that take all file symbols, and all mask symbols, to all answers."""
    symbols = FILES * p.L * p.k
    units = np.eye(symbols, dtype=np.uint8).reshape(FILES, p.L, p.k, symbols)
    shares = fast_shares(p, units.transpose(0, 1, 3, 2).reshape(FILES, -1))
    count = p.noise_dimension * p.S
    masks = fast_masks(p, np.eye(count, dtype=np.uint8).reshape(-1, p.S, count))
    return fast_answers(sent, shares).reshape(-1, symbols), masks.reshape(-1, count)


def revealed(files, masks):
    """How many symbols' worth of the files the mask cannot account for."""
    return field.rank(np.hstack([files, masks])) - field.rank(masks)


@pytest.mark.parametrize("p", CASES, ids=str)
def test_masked_answers_reveal_the_wanted_file_alone_and_unmasked_ones_more(p):
    queries = Queries(p, FILES, [0], np.random.default_rng(0).bytes)
    files, masks = linear_maps(p, sent_to_all(p, queries))
    size = p.L * p.k
    assert revealed(files[:, :size], masks) == size
    assert revealed(files[:, size:], masks) == 0
    assert field.rank(files) > size


@pytest.mark.parametrize("p", CASES, ids=str)
def test_arbitrary_queries_reach_the_stated_bound(p):
    sent = random_bytes(np.random.default_rng(0), p.n, p.S, FILES, p.L)
    assert revealed(*linear_maps(p, sent)) == p.S * (p.n - p.k - p.t + 1)


def test_one_mask_under_two_queries_leaks():
    p, rng = CASES[0], np.random.default_rng(0)
    maps = [linear_maps(p, sent_to_all(p, Queries(p, FILES, [0], rng.bytes))) for _ in range(2)]
    files, masks = map(np.vstack, zip(*maps, strict=True))
    assert revealed(files, masks) == 12
