import json

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from starpir.errors import InputError
from starpir_services.publisher.sources import text

RECORDS = [{"id": "X-1", "tags": ["a b", {"c": True}]}, {"id": "X-2", "n": 7}]
ROWS = [{"id": "X-1", "tags": '["a b",{"c":true}]'}, {"id": "X-2", "n": "7"}]


@pytest.mark.parametrize("indent", [None, 0, 2])
@pytest.mark.parametrize(
    "document",
    [
        RECORDS,
        {"title": "t", "count": 2, "entries": RECORDS},
        {"id": "bundle", "objects": RECORDS, "notes": ["n"], "errors": []},
        {"result": {"items": RECORDS}, "ok": True},
    ],
)
def test_arrays_of_objects(read, document, indent):
    for name in ("t.json", "t"):
        assert read(json.dumps(document, indent=indent), name, key="id") == ROWS
        assert not read.warnings


def test_other_shapes(read):
    assert read('["a", 1.10, null, true]', "t") == [{"key": k} for k in ("a", "1.10", "true")]
    assert read('{"hosts": ["a"]}', "t", key="host") == [{"host": "a"}]
    assert read('[["id", "n"], ["a", [1]]]', "t", key="id") == [{"id": "a", "n": "[1]"}]
    assert read('[["a", 1]]', "t", key="1", header=False) == [{"1": "a", "2": "1"}]
    assert read("".join(json.dumps(r, indent=1) for r in RECORDS), "t", key="id") == ROWS
    assert read("\ufeff".join(json.dumps([r]) for r in RECORDS), "t", key="id") == ROWS
    assert read('{\n"id": "a"}', "t", key="id") == [{"id": "a"}]
    assert read('# Feed\n{"id": "a"}\n', "t") == [{"id": "a"}]


def test_several_arrays(read):
    content = '{"prefixes": [{"v4": "a", "r": "x"}], "ipv6_prefixes": [{"v6": "b", "r": "y"}]}'
    assert read(content, "t", key="v4") == [{"v4": "a", "r": "x"}]
    assert 'left out 1 row(s) of other arrays, "ipv6_prefixes"' in read.warnings
    with pytest.raises(InputError, match='--table one of "prefixes", "ipv6_prefixes"'):
        read(content, "t", key="r")
    assert read(content, "t", key="r", table="ipv6_prefixes") == [{"v6": "b", "r": "y"}]
    assert not read.warnings


@pytest.mark.parametrize(
    ("content", "place"),
    [
        ('[\n{"meta": 1},\n{"id": "a"}]', "line 2"),
        ('[{"id": "a"}, 5]', "item 2"),
        ('[{"id": "a"}, {"id": "b", "id": "c"}]', "item 2"),
        ('{"id": "b\n{"id": "a"}\n', "line 1"),
        ('{"id": "a"}\n{"id": \n', "line 2"),
    ],
)
def test_bad_rows(read, content, place):
    with pytest.raises(InputError, match=f"{place}: .*--skip-bad-rows"):
        read(content, "t.json", key="id")
    assert read(content, "t.json", key="id", skip_bad_rows=True) == [{"id": "a"}]
    assert f"1 bad row(s), on {place}" in read.warnings


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('[\n{"id": 1},\n{"id": 2', "line 3: the JSON ends too early"),
        ('{"a": [\n{"id": 1}]', "line 2: the JSON ends too early"),
        ('[\n{"id": 1},\n]', "line 3: this is not valid JSON"),
        ("[" * 100_000, "nested more than"),
        ('{"entries": []}', "no rows"),
        ("[]", "no rows"),
        ('// note\n[\n{"id": 1}]', "line 1: the file does not begin with a JSON array"),
    ],
)
def test_broken_documents(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content, "t.json", key="id", skip_bad_rows=True)


VALUES = st.recursive(
    st.none() | st.booleans() | st.floats() | st.text('a"\\ ,]é\n😀', max_size=30),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from("ab"), inner),
    max_leaves=5,
)


@settings(
    derandomize=True,
    deadline=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(st.lists(VALUES, min_size=1, max_size=4), st.integers(4, 40), st.sampled_from([None, 1]))
def test_blocks_may_end_anywhere(read, monkeypatch, values, block, indent):
    monkeypatch.setattr(text, "BLOCK_BYTES", block)
    rows = [{"id": "k", "v": value} for value in values]
    content = json.dumps({"n": 1.5e300, "rows": rows}, indent=indent)
    written = [
        value if value is None or isinstance(value, str) else json.dumps(value, separators=",:")
        for value in values
    ]
    assert [row.get("v") for row in read(content, "t.json", key="id")] == written
