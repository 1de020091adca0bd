"""A publisher that lives long, on connections that died without a word since its last call."""

import pytest

from starpir.scheme.params import Params
from starpir.transport import beacon
from starpir_services import Publisher
from starpir_services.publisher.config import PublisherConfig
from support.relay import through_relays


@pytest.fixture
def grid(make_grid):
    """Every node is needed."""
    return make_grid(Params(2, 1, 1, 0, 0))


@pytest.fixture
def publisher(grid, monkeypatch):
    """It has called every server, and then lost each connection."""
    monkeypatch.setattr(beacon, "_ATTEMPT_SECONDS", 1)
    own = PublisherConfig.load(grid.folder / "publisher/publisher.toml")
    with through_relays(grid) as (config, relays):
        relayed = {"cluster": config.with_stem(f"{config.stem}-cluster"), "timeout": 8}
        with Publisher(own.model_copy(update=relayed)) as publisher:
            publisher.publish({"a": b"old"}, "files", symmetric=True)
            publisher.policy.set_quota("client", 7)
            for relay in relays:
                relay.drop()
            yield publisher


def test_it_publishes_to_every_node(grid, publisher):
    assert publisher.publish({"a": b"new"}, "files", symmetric=True).info.serial == 2
    assert grid.client.dataset("files").get("a") == b"new"


def test_it_tells_every_node_of_a_revocation(publisher):
    assert publisher.policy.revoke("client") == []


def test_it_hears_whom_each_node_refuses(grid, publisher):
    grid.publisher.policy.revoke("client")
    assert publisher.policy.refused_by_nodes().replies == {1: {"client"}, 2: {"client"}}


def test_it_lists_the_usage(grid, publisher):
    grid.client.dataset("files").get("a")
    assert [(each.client, each.used) for each in publisher.policy.usage()] == [("client", 1)]


def test_it_lists_the_clients(publisher):
    assert publisher.policy.clients()[0]["client"].quota == 7
