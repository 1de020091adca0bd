"""The scan with a sum for each group, on every kernel that runs on this machine."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from starpir import field
from starpir.errors import InputError
from starpir.field.dispatch import native_backends
from support import field_oracle as oracle
from support.scheme import random_bytes


@pytest.fixture(scope="module", params=field.available())
def kernel(request):
    return field.load(request.param)


def check(kernel, rng, lengths, tables, count, rounds, stripes, width, window):
    """Scans views in two ranges of slots, into a view of an array that is not empty."""
    slots = len(lengths)
    offsets = np.cumsum([7, *lengths], dtype=np.uint64)
    data = random_bytes(rng, int(offsets[-1]))
    query = random_bytes(rng, tables * rounds, slots, stripes)
    groups = rng.integers(0, count, (tables, slots), np.uint32)[::-1]
    frame = random_bytes(rng, tables * count * rounds, window.stop - window.start + 5)
    expected = frame.copy()
    expected[:, 2:-3] ^= oracle.grouped_scan(data, offsets, query, width, groups, count)[:, window]
    for a, b in ((0, slots // 8), (slots // 8, slots)):
        part = (data, offsets[a : b + 1], query[:, a:b], width, window.start)
        kernel.scan(*part, frame[:, 2:-3], groups[:, a:b])
    assert np.array_equal(frame, expected)


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    st.integers(0, 2**32),
    st.tuples(st.integers(1, 4), st.integers(1, 9), st.integers(1, 5), st.integers(1, 3)),
    st.integers(0, 300) | st.sampled_from([63, 64, 65, 128, 1025]),
    st.booleans(),
)
def test_ragged_slots(kernel, seed, shape, width, whole):
    rng = np.random.default_rng(seed)
    ends = (0, width) if whole else sorted(rng.integers(0, width + 1, 2).tolist())
    lengths = rng.integers(0, shape[-1] * width + 20, rng.integers(60)).tolist()
    check(kernel, rng, lengths, *shape, width, slice(*ends))


@pytest.mark.parametrize(
    ("lengths", "count", "rounds", "width"),
    [
        ([*range(200), 3, 0, 70, 1, 3], 3, 2, 200),
        ([4095, 4096, 4097, 9000, 5, 8192, 8193, 4096], 2, 3, 9000),
        ([600] * 20, 500, 2, 600),
        ([0] * 20, 2, 1, 10),
        ([1, 3] * 10_000, 2, 1, 3),
        ([4096] * 1900, 2, 1, 4096),
    ],
    ids=["every length", "wide", "few slots", "no bytes", "many rows", "many bytes"],
)
def test_across_blocks(kernel, lengths, count, rounds, width):
    check(kernel, np.random.default_rng(0), lengths, 1, count, rounds, 1, width, slice(0, width))


def scan_with(kernel, groups, rows=12, offsets=(0, 2, 4, 6)):
    out = np.zeros((rows, 2), np.uint8)
    query = np.ones((4, 3, 1), np.uint8)
    kernel.scan(b"abcdef", np.array(offsets, np.uint64), query, 2, 0, out, groups)
    return out


GROUPS = np.array([[0, 2, 1], [1, 2, 0]], np.uint32)


@pytest.mark.parametrize("groups", [GROUPS, np.asfortranarray(GROUPS)])
def test_rows_go_by_table_then_group_then_round(kernel, groups):
    assert scan_with(kernel, groups).tobytes() == b"ababefefcdcd" + b"efefababcdcd"


@pytest.mark.parametrize(
    ("cause", "arguments"),
    [
        ("uint32", [GROUPS.astype(int)]),
        ("2-D", [GROUPS[0]]),
        ("tables divides", [GROUPS[[0, 1, 0]]]),
        ("tables divides", [GROUPS[:0]]),
        (r"\(tables, 3\)", [GROUPS[:, :2]]),
        ("below 3", [GROUPS + 1]),
        ("below 1", [GROUPS, 4]),
        ("shape", [GROUPS, 13]),
        ("shape", [GROUPS, 0]),
        ("shape", [None]),
        ("damaged", [GROUPS, 12, (0, 4, 2, 6)]),
        ("damaged", [GROUPS, 12, (0, 2, 4, 7)]),
        ("damaged", [GROUPS, 12, (0, 2**64 - 1, 4, 6)]),
    ],
)
def test_bad_arguments_are_named(kernel, cause, arguments):
    with pytest.raises(InputError, match=cause):
        scan_with(kernel, *arguments)


@pytest.mark.parametrize("name", native_backends())
def test_the_c_code_checks_each_group_itself(name):
    """Another thread could change the array after Python has checked it."""
    offsets, query = np.arange(4, dtype=np.uint64), np.ones((4, 3, 1), np.uint8)
    arguments = (b"abc", offsets, query, 1, 0, np.zeros((12, 1), np.uint8))
    assert native_backends()[name].scan(*arguments, GROUPS)
    assert not native_backends()[name].scan(*arguments, GROUPS + 1)
