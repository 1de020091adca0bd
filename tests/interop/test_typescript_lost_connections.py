"""Calls of the TypeScript client on connections that died without a word since the last one."""

import asyncio

import pytest

from starpir.scheme.params import Params
from support.grid import Grid, Script
from support.relay import through_relays

FILES = {"small": b"s", "large": bytes(100_000)}
# For each line of its input, makes the calls on that line at once.
CALLING = """
    const { Client } = await import("starpir");
    const { createInterface } = await import("node:readline");
    const client = Client.fromConfig(config);
    const [docs, options] = [client.dataset("docs"), { timeout: 12 }];
    for await (const line of createInterface(process.stdin)) {
        const calls = JSON.parse(line).map((each) => eval(each).then(String, String));
        console.log(JSON.stringify(await Promise.all(calls)));
    }
    client.close();
"""
GET = 'docs.get("small", options)'
COVERED = 'docs.get("small", { ...options, cover: 1024 })'
SERIAL = "docs.info(options).then(({ serial }) => serial)"


@pytest.fixture(scope="module")
def pair(project, tmp_path_factory):
    """Every node is needed."""
    with Grid(tmp_path_factory.mktemp("lost") / "cluster", Params(2, 1, 1, 0, 0)) as grid:
        grid.publisher.publish(FILES, "docs")
        yield grid


@pytest.fixture
def grid(pair):
    pair.reset()
    return pair


def results(running, *calls):
    running.tell(calls)
    return running.hear()


@pytest.mark.parametrize("reset", [False, True], ids=["silence", "reset"])
@pytest.mark.parametrize(
    ("before", "after"),
    [(GET, GET), (SERIAL, GET), (GET, COVERED)],
    ids=["the query", "the names", "the servers' releases"],
)
def test_a_call_without_a_survey_asks_again_on_new_connections(grid, program, before, after, reset):
    with through_relays(grid, reset=reset) as (config, relays):
        running = program(CALLING, config)
        assert results(running, before) in (["s"], ["1"])
        grid.reset()
        for relay in relays:
            relay.drop()
        assert results(running, after, after) == ["s", "s"]
        assert "GetManifest" not in [method for _, method, _ in grid.seen]
        assert [relay.connections for relay in relays[1:]] == [2, 2]


def test_surveys_at_the_same_time_share_the_new_connections(grid, program):
    with through_relays(grid) as (config, relays):
        running = program(CALLING, config)
        assert results(running, SERIAL) == ["1"]
        for relay in relays:
            relay.drop()
        assert results(running, SERIAL, SERIAL) == ["1", "1"]
        assert [relay.connections for relay in relays[1:]] == [2, 2]


def test_a_node_whose_answer_is_lost_gets_the_same_bytes_again(grid, program):
    with through_relays(grid) as (config, relays):

        async def lose_once(honest, requests):
            del grid.scripts[1]
            relays[1].drop()
            async for response in honest:
                yield response

        running = program(CALLING, config)
        assert results(running, GET) == ["s"]
        grid.reset()
        grid.scripts[1] = Script(answer=lose_once)
        assert results(running, GET) == ["s"]
    first, second = (sent for node, method, sent in grid.seen if (node, method) == (1, "Answer"))
    assert first == second and grid.asked() == [1, 1, 2]


def test_a_node_that_is_only_slow_is_asked_once(grid, program):
    async def slow(honest, requests):
        await asyncio.sleep(3)
        async for response in honest:
            yield response

    with through_relays(grid) as (config, relays):
        running = program(CALLING, config)
        assert results(running, GET) == ["s"]
        grid.reset()
        grid.scripts[1] = Script(answer=slow)
        assert results(running, GET) == ["s"]
        assert (grid.asked(), [relay.connections for relay in relays[1:]]) == ([1, 2], [1, 1])
