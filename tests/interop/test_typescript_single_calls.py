"""The TypeScript client tells a node when an Answer is one small message each way."""

import pytest

from starpir.formats.slot import OVERHEAD
from starpir.limits import CHUNK_BYTES, SMALL_ANSWER_BYTES
from starpir.scheme.params import Params


@pytest.fixture
def grid(make_grid):
    """Both nodes answer, each with the whole width of a slot."""
    return make_grid(Params(2, 1, 1, 0, 0))


@pytest.mark.parametrize("symmetric", [False, True])
def test_it_says_so_exactly_for_small_answers(grid, call, symmetric):
    for width, expected in ((1024, 2), (SMALL_ANSWER_BYTES, 2), (SMALL_ANSWER_BYTES + 1, 0)):
        content, before = bytes(width - OVERHEAD), grid.single_calls
        grid.publisher.publish({"a": content}, f"of-{width}", symmetric=symmetric)
        fetched = call(f"of-{width}", "retrieve", "a")
        assert fetched["data"] == content.hex()
        assert (fetched["report"]["downloadedBytes"] <= 2 * SMALL_ANSWER_BYTES) == bool(expected)
        assert grid.single_calls - before == expected


def test_it_does_not_say_so_for_a_query_of_several_messages(grid, call):
    names = [str(at) for at in range(CHUNK_BYTES // 256 + 1)]
    grid.publisher.publish(dict.fromkeys(names, b"x"), "many", symmetric=True)
    fetched = call("many", "retrieveMany", names[:256])
    assert fetched["data"] == [b"x".hex()] * 256
    assert fetched["report"]["downloadedBytes"] <= 2 * SMALL_ANSWER_BYTES
    assert [len(sent) for _, method, sent in grid.seen if method == "Answer"] == [2, 2]
    assert grid.single_calls == 0
