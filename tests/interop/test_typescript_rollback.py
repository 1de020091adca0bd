"""No nodes within the budget can hold the TypeScript client on an old version."""

import asyncio

import pytest

import starpir
from starpir.scheme.params import Params
from starpir.v1 import storage_pb2 as pb
from support.grid import Grid, Script
from support.raw import Raw

NEW = b"new".hex()


@pytest.fixture(scope="module")
def trusting(project, tmp_path_factory):
    """Neither the cluster nor its datasets allow for any bad node, but wary.toml does for two."""
    with Grid(tmp_path_factory.mktemp("trusting") / "cluster", Params(4, 1, 1, 0, 0)) as grid:
        (grid.folder / "client/wary.toml").write_text("min_b = 1")
        yield grid


@pytest.fixture
def grid(trusting):
    trusting.reset()
    return trusting


@pytest.fixture(params=["floor", "option"])
def wary(grid, request):
    return {"b": 1} if request.param == "option" else {"config": grid.folder / "client/wary.toml"}


def publish(grid, name, content):
    grid.publisher.publish({"a": content}, name)
    return Raw(grid, name).signed


async def late_manifest(honest):
    await asyncio.sleep(0.3)
    return honest


def hide_all_but(grid, old):
    """Nodes 1 and 2 are the quickest, and admit to no newer version."""

    async def offering(_):
        return pb.GetManifestResponse(manifest=old)

    async def no_news(honest, _):
        async for response in honest:
            yield pb.AnswerResponse(data=response.data)

    async def late_answer(honest, _):
        await asyncio.sleep(0.3)
        async for response in honest:
            yield response

    grid.scripts = dict.fromkeys((1, 2), Script(answer=no_news, manifest=offering))
    grid.scripts |= dict.fromkeys((3, 4), Script(answer=late_answer, manifest=late_manifest))


@pytest.mark.parametrize("cached", [False, True], ids=["survey", "cache"])
def test_the_callers_budget_counts(grid, call, wary, cached):
    name = f"hidden-{cached}-{next(iter(wary))}"
    old = publish(grid, name, b"old")
    if cached:
        assert call(name, "get", "a", **wary) == b"old".hex()
    publish(grid, name, b"new")
    hide_all_but(grid, old)
    assert call(name, "get", "a", **wary) == NEW


def test_a_node_that_denies_having_the_names_does_not_roll_a_client_back(grid, call, wary):
    name, surveys = f"named-{next(iter(wary))}", []
    old = publish(grid, name, b"old")
    publish(grid, name, b"new")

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
    assert call(name, "get", "a", **wary) == NEW


def test_a_newer_version_that_is_not_is_the_nodes_fault(grid, call):
    old = publish(grid, "backwards", b"old")
    publish(grid, "backwards", b"new")

    async def backwards(honest, _):
        async for response in honest:
            yield pb.AnswerResponse(data=response.data, newer=old)

    grid.scripts = {2: Script(answer=backwards)}
    got = call("backwards", "retrieve", "a", audit=True, r=1)
    assert (got["data"], got["report"]["lying"]) == (NEW, [2])
