"""An Answer of one small message each way is served like a unary call, under the same rules."""

import os
import queue

import pytest
from grpc import StatusCode as Code

from starpir.transport.answers import SINGLE_HEADER
from support.raw import Raw, refusal

SINGLE = [SINGLE_HEADER]


@pytest.fixture(scope="module", autouse=True)
def datasets(shared_grid):
    grid = shared_grid
    grid.publisher.publish({"a": b"small", "b": b"too"}, "small")
    grid.publisher.publish({"a": b"small", "b": b"too"}, "small-masked", symmetric=True)
    grid.publisher.publish({"a": os.urandom(200_000)}, "large")


@pytest.mark.parametrize("dataset", ["small", "small-masked"])
def test_the_answer_is_the_same(grid, dataset):
    raw = Raw(grid, dataset)
    if raw.manifest.masked:
        raw.buy()
    assert raw.answer(1, SINGLE).tobytes() == raw.answer(1).tobytes()


def test_the_node_does_not_wait_for_the_end_of_the_stream(grid):
    raw, requests = Raw(grid, "small"), queue.SimpleQueue()
    requests.put(next(raw.requests(1)))
    [reply] = raw.nodes[1].Answer(iter(requests.get, None), 20, SINGLE)
    requests.put(None)
    assert reply.data == raw.answer(1).tobytes()


def test_refusals(grid):
    code, details = refusal(lambda: Raw(grid, "large").answer(1, SINGLE))
    assert code is Code.INVALID_ARGUMENT and "Leave out its header" in details
    raw = Raw(grid, "small")
    for query in (raw.queries[1][1:], raw.queries[1] + b"x"):
        code, _ = refusal(lambda query=query: raw.answer(1, SINGLE, query=query))
        assert code is Code.INVALID_ARGUMENT
    assert refusal(lambda: Raw(grid, "small-masked").answer(1, SINGLE))[0] is Code.PERMISSION_DENIED


def test_the_client_says_so_exactly_for_small_answers(grid):
    for dataset, expected in (("large", 0), ("small", grid.params.n)):
        before = grid.single_calls
        grid.client.dataset(dataset).get("a", audit=True)
        assert grid.single_calls - before == expected
