"""No nodes within the budget can hold a client on an old version."""

import asyncio

import pytest

import starpir
from starpir import Client
from starpir.scheme.params import Params
from starpir.v1 import storage_pb2 as pb
from support.grid import Grid, Script
from support.raw import Raw


@pytest.fixture(scope="module")
def trusting(tmp_path_factory):
    """Neither the cluster nor its datasets allow for any bad node."""
    with Grid(tmp_path_factory.mktemp("trusting") / "cluster", Params(4, 1, 1, 0, 0)) as grid:
        yield grid


@pytest.fixture
def grid(trusting):
    trusting.reset()
    return trusting


def wary_client(grid, name):
    """It allows for two bad nodes."""
    grid.new_client(name)
    path = grid.folder / name / "client.toml"
    path.write_text("min_b = 1\n" + path.read_text())
    return Client.from_config(path)


def offering(old):
    async def manifest(_):
        return pb.GetManifestResponse(manifest=old)

    return manifest


async def no_news(honest, requests):
    async for response in honest:
        yield pb.AnswerResponse(data=response.data)


async def late_answer(honest, requests):
    await asyncio.sleep(0.3)
    async for response in honest:
        yield response


async def late_manifest(honest):
    await asyncio.sleep(0.1)
    return honest


@pytest.mark.parametrize("by_option", [False, True], ids=["floor", "option"])
def test_the_cache_is_not_trusted_beyond_the_callers_budget(grid, by_option):
    name, options = f"cached-{by_option}", {"b": 1} if by_option else {}
    grid.publisher.publish({"a": b"old"}, name)
    old = Raw(grid, name).signed
    with grid.new_client(name) if by_option else wary_client(grid, name) as client:
        assert client.dataset(name).get("a", **options) == b"old"
        grid.publisher.publish({"a": b"new"}, name)
        grid.scripts = dict.fromkeys((1, 2), Script(answer=no_news, manifest=offering(old)))
        grid.scripts |= dict.fromkeys((3, 4), Script(answer=late_answer, manifest=late_manifest))
        assert client.dataset(name).get("a", **options) == b"new"


def test_a_node_that_denies_having_the_names_does_not_roll_a_client_back(grid, monkeypatch):
    monkeypatch.setattr("secrets.SystemRandom.shuffle", lambda self, order: None)
    grid.publisher.publish({"a": b"old"}, "named")
    old = Raw(grid, "named").signed
    grid.publisher.publish({"a": b"new"}, "named")
    surveys = []

    async def new_then_old(honest):
        surveys.append(honest)
        return honest if len(surveys) == 1 else pb.GetManifestResponse(manifest=old)

    async def denying(honest):
        if len(surveys) == 1:
            raise starpir.NotFoundError("No.")
        async for response in honest:
            yield response

    grid.scripts = dict.fromkeys((2, 3, 4), Script(manifest=late_manifest))
    grid.scripts[1] = Script(manifest=new_then_old, names=denying)
    with wary_client(grid, "wary") as client:
        assert client.dataset("named").get("a") == b"new"


def test_a_newer_version_that_is_not_is_the_nodes_fault(grid):
    grid.publisher.publish({"a": b"old"}, "backwards")
    old = Raw(grid, "backwards").signed
    grid.publisher.publish({"a": b"new"}, "backwards")

    async def backwards(honest, requests):
        async for response in honest:
            yield pb.AnswerResponse(data=response.data, newer=old)

    grid.scripts = {2: Script(answer=backwards)}
    got = grid.new_client().dataset("backwards").retrieve("a", audit=True, r=1)
    assert (got.data, got.report.lying) == (b"new", [2])
