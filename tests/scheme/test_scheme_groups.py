"""Groups from a seed, the bound on failure, and placement."""

import math
from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from starpir.errors import InputError
from starpir.scheme import placement
from starpir.scheme.bound import least_groups, log2_failure
from starpir.scheme.groups import Grouping
from starpir.scheme.params import Params
from starpir.scheme.placement import arrange, place
from starpir.scheme.query import Queries

SEED = bytes(range(32))


def test_groups_are_words_of_the_keystream():
    grouping, slots = Grouping(3, 307, SEED), 40_001
    expected = []
    for table in range(3):
        cipher = Cipher(algorithms.AES(SEED), modes.CTR((table << 64).to_bytes(16, "big")))
        stream = cipher.encryptor().update(bytes(8 * slots))
        words = (stream[at : at + 8] for at in range(0, len(stream), 8))
        expected.append([int.from_bytes(word, "little") % 307 for word in words])
    expected = np.array(expected)
    for first, stop in [(0, slots), (1, 1), (1, 2), (6, 9), (777, 35_000)]:
        assert np.array_equal(grouping.of_range(first, stop), expected[:, first:stop])
    some = [40_000, 0, 7, 7, 16_384]
    assert np.array_equal(grouping.of_slots(some), expected[:, some])


def test_groups_match_node_crypto():
    grouping = Grouping(2, 307, SEED)
    assert grouping.of_slots([0, 1, 2**24 - 1]).tolist() == [[60, 147, 106], [183, 112, 259]]


def test_one_group_needs_no_seed():
    assert Grouping(2).of_range(5, 8).tolist() == Grouping(2).of_slots([9, 1, 4]).tolist()
    assert arrange(3, 1, [7, 2, 5]) == (Grouping(3), [7, 2, 5])


def exact_bound(items, tables, groups):
    total = tables * groups
    return sum(
        math.comb(items, s + 1) * math.comb(total, s) * Fraction(s, total) ** (tables * (s + 1))
        for s in range(tables, items)
    )


@pytest.mark.parametrize(
    ("tables", "expected"), [(3, [42, 83, 214, 543, 2142]), (4, [9, 15, 80, 307, 1216])]
)
def test_the_documented_least_groups(tables, expected):
    assert [least_groups(items, tables) for items in (8, 32, 256, 1024, 4096)] == expected


@pytest.mark.parametrize("tables", [1, 2, 3, 4, 6, 20])
def test_least_groups_agrees_with_exact_arithmetic(tables):
    assert least_groups(tables, tables) == 1
    for items in range(tables + 1, 60, 3):
        groups = least_groups(items, tables)
        # One table takes so many groups that doubles cannot tell neighbours apart.
        slack = groups >> 40
        assert exact_bound(items, tables, groups + slack) <= Fraction(1, 2**40)
        assert exact_bound(items, tables, groups - slack - 1) > Fraction(1, 2**40)
        exact = math.log2(exact_bound(items, tables, groups))
        assert log2_failure(items, tables, groups) == pytest.approx(exact, abs=1e-9)


def candidates(grouping, slots):
    numbers = grouping.of_slots(slots) + grouping.groups * np.arange(grouping.tables)[:, None]
    return [set(column) for column in numbers.T.tolist()]


def check_placed(grouping, wanted, placed):
    assert len(placed) == grouping.tables * grouping.groups
    filled = {group: slot for group, slot in enumerate(placed) if slot is not None}
    assert sorted(filled.values()) == sorted(set(wanted))
    own = candidates(grouping, list(filled.values()))
    assert all(group in groups for group, groups in zip(filled, own, strict=True))


@pytest.mark.parametrize(("items", "tables", "groups"), [(3, 1, 5), (7, 2, 4), (10, 3, 3)])
def test_placement_fails_just_when_halls_condition_does(items, tables, groups):
    rng, outcomes = np.random.default_rng(0), set()
    for _ in range(150):
        grouping = Grouping(tables, groups, rng.bytes(32))
        wanted = rng.integers(0, 30, items).tolist()
        sets = candidates(grouping, sorted(set(wanted)))
        subsets = (each for size in range(items) for each in combinations(sets, size + 1))
        possible = all(len(set().union(*each)) >= len(each) for each in subsets)
        placed = place(grouping, wanted)
        assert (placed is not None) == possible
        if possible:
            check_placed(grouping, wanted, placed)
        outcomes.add(possible)
    assert outcomes == {False, True}


@pytest.mark.parametrize(
    ("items", "tables", "groups", "slack"), [(3, 1, 12, 3), (4, 2, 3, 4), (5, 3, 2, 10)]
)
def test_the_bound_holds_in_simulation(items, tables, groups, slack):
    """`slack` keeps a bound that is far too high from passing."""
    rng, trials = np.random.default_rng(1), 1200
    seeds = (rng.bytes(32) for _ in range(trials))
    failures = sum(place(Grouping(tables, groups, seed), range(items)) is None for seed in seeds)
    bound = 2 ** log2_failure(items, tables, groups)
    assert bound / slack < failures / trials <= bound < 1


@pytest.mark.parametrize(("items", "tables"), [(8, 3), (256, 5), (1024, 4)])
def test_the_work_is_the_same_for_any_items(items, tables, monkeypatch):
    calls, divmod = [], np.divmod
    monkeypatch.setattr(np, "divmod", lambda *both: calls.append(len(both[0])) or divmod(*both))
    rng, histories = np.random.default_rng(2), set()
    for distinct in (1, items // 2, items, items):
        wanted = np.resize(rng.choice(1 << 24, distinct, replace=False), items).tolist()
        grouping, placed = arrange(tables, least_groups(items, tables), wanted, rng.bytes)
        check_placed(grouping, wanted, placed)
        histories.add(tuple(calls))
        calls.clear()
    (history,) = histories
    assert set(history) == {items}


def test_each_arrangement_has_a_fresh_seed_and_a_failure_draws_another(monkeypatch):
    assert arrange(4, 9, range(8))[0] != arrange(4, 9, range(8))[0]
    monkeypatch.setattr(placement, "LOG2_FAILURE_LIMIT", 0)
    seeds = [bytes([i]) * 32 for i in range(30)]
    bad = next(seed for seed in seeds if place(Grouping(1, 2, seed), [0, 1]) is None)
    good = next(seed for seed in seeds if place(Grouping(1, 2, seed), [0, 1]))
    drawn = iter([bad, good])
    assert arrange(1, 2, [0, 1], lambda _: next(drawn))[0].seed == good


@pytest.mark.parametrize(
    ("cause", "call"),
    [
        ("at least one table", lambda: Grouping(0)),
        ("at least one table", lambda: Grouping(1, 2**32, SEED)),
        ("32 bytes", lambda: Grouping(3, 2, SEED[:16])),
        ("0 bytes", lambda: Grouping(3, 1, SEED)),
        ("from 5 to 4", lambda: Grouping(3).of_range(5, 4)),
        ("negative", lambda: place(Grouping(3, 2, SEED), [-1])),
        ("at least 1", lambda: least_groups(5, 0)),
        ("at least 1", lambda: arrange(3, 2, [])),
        ("at least 42 groups", lambda: arrange(3, 41, [0] * 8)),
        ("do not fill", lambda: Queries(Params(3, 1, 1, 0, 0), 5, [0, None, 1], groups=2)),
    ],
)
def test_bad_arguments_are_named(cause, call):
    with pytest.raises(InputError, match=cause):
        call()
