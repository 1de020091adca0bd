"""Calls that skip the survey, on connections that died without a word since the last one."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import pytest

from starpir import Client
from starpir.scheme.params import Params
from support.grid import Grid, Script
from support.relay import through_relays

FILES = {"small": b"s", "large": bytes(100_000)}


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """Every node is needed."""
    with Grid(tmp_path_factory.mktemp("lost") / "cluster", Params(2, 1, 1, 0, 0)) as grid:
        grid.publisher.publish(FILES, "docs")
        yield grid


@pytest.fixture
def relayed(pair):
    with through_relays(pair) as (config, relays), Client.from_config(config) as client:
        yield client.dataset("docs"), relays[1:]
    pair.reset()


@pytest.mark.parametrize(
    "options",
    [{}, {"cover": 1024}],
    ids=["the query", "the servers' releases"],
)
def test_it_is_asked_for_again_on_new_connections(relayed, options):
    docs, relays = relayed
    assert docs.get("small") == b"s"
    for relay in relays:
        relay.drop()
    with ThreadPoolExecutor(2) as pool:
        assert (
            list(pool.map(lambda _: docs.get("small", timeout=15, **options), "ab")) == [b"s"] * 2
        )
    assert [relay.connections for relay in relays] == [2, 2]


def test_a_node_that_is_only_slow_is_asked_once(pair, relayed):
    async def slow(honest, requests):
        await asyncio.sleep(2.5)
        async for response in honest:
            yield response

    docs, relays = relayed
    docs.get("small")
    pair.reset()
    pair.scripts[1] = Script(answer=slow)
    assert docs.get("small") == b"s"
    assert (pair.asked(), [relay.connections for relay in relays]) == ([1, 2], [1, 1])


def test_surveys_at_once_all_move_to_the_new_connections(relayed):
    docs, relays = relayed
    serial = docs.info().serial
    for relay in relays:
        relay.drop()
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(lambda _: docs.info(timeout=15).serial, "ab")) == [serial] * 2
    assert [relay.connections for relay in relays] == [2, 2]


def test_a_list_is_asked_for_again_if_its_connection_is_reset(pair):
    with (
        through_relays(pair, reset=True) as (config, relays),
        Client.from_config(config) as client,
    ):
        docs = client.dataset("docs")
        docs.info()
        for relay in relays:
            relay.drop()
        assert docs.get("small", timeout=15) == b"s"
