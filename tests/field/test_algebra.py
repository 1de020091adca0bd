"""Scalars and small matrices."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from starpir import field
from starpir.errors import InputError
from support import field_oracle as oracle


def test_products_and_inverses():
    assert np.array_equal(field.MUL, oracle.PRODUCTS)
    assert all(oracle.PRODUCTS[a, field.inverse(a)] == 1 for a in range(1, 256))


def test_powers_are_repeated_products():
    points, expected = np.arange(256, dtype=np.uint8), np.ones(256, np.uint8)
    for e, column in enumerate(field.vandermonde(points, 260).T):
        assert column.tolist() == expected.tolist() == [field.power(a, e) for a in points]
        expected = oracle.PRODUCTS[expected, points]


@pytest.mark.parametrize("size", [0, 1, 9, 255])
def test_invert(size):
    matrix = field.vandermonde(range(1, size + 1), size)
    assert np.array_equal(oracle.matmul(field.invert(matrix), matrix), np.eye(size))


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 2**32), st.integers(0, 6), st.integers(0, 4), st.integers(0, 4))
def test_matrices_of_known_rank(seed, rank, more_rows, more_columns):
    rng = np.random.default_rng(seed)

    def full_rank(more):
        rows = np.vstack([np.eye(rank, dtype=np.uint8), rng.integers(0, 3, (more, rank), np.uint8)])
        return rng.permutation(oracle.matmul(rows, field.vandermonde(range(1, rank + 1), rank)))

    matrix = oracle.matmul(full_rank(more_rows), full_rank(more_columns).T)
    reduced, pivots = field.row_reduce(matrix)
    assert field.rank(matrix) == len(pivots) == rank
    assert np.array_equal(reduced[:, pivots], np.eye(len(matrix), rank))
    assert np.array_equal(oracle.matmul(matrix[:, pivots], reduced[:rank]), matrix)
    basis = field.null_space(matrix)
    assert field.rank(basis) == len(basis) == more_columns
    assert not oracle.matmul(matrix, basis.T).any()


@pytest.mark.parametrize(
    ("cause", "call"),
    [
        ("Zero", lambda: field.inverse(0)),
        ("between 0 and 255", lambda: field.vandermonde([256], 2)),
        ("singular", lambda: field.invert(np.ones((2, 2), np.uint8))),
        ("square", lambda: field.invert(np.ones((2, 3), np.uint8))),
        ("uint8", lambda: field.rank(np.eye(2))),
    ],
)
def test_bad_arguments_are_named(cause, call):
    with pytest.raises(InputError, match=cause):
        call()
