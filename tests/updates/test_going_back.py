"""Rollbacks, older versions in exports and repairs, and how many of them the nodes keep."""

import shutil

import grpc
import pytest

from starpir import InputError, NotFoundError
from starpir.v1.publishing_pb2 import CommitRequest
from starpir.v1.publishing_pb2_grpc import PublishingServiceStub
from starpir.v1.storage_pb2 import GetManifestResponse, ListDatasetsRequest
from starpir.v1.storage_pb2_grpc import StorageServiceStub
from support.grid import Script, eventually
from support.raw import refusal
from support.updating import FOUR, exported, newest


def edition(number):
    return {"a": f"a{number}".encode(), "b": b"b"}


def shares(grid, node):
    return len(list(grid.data(node).glob("shares/*")))


def editions(grid, name, count, **options):
    first = grid.publisher.publish(edition(1), name, **options)
    return [first, *(grid.publisher.update(name, edition(at + 1)) for at in range(1, count))]


def test_the_previous_version_or_a_named_one_comes_back(four, name, tmp_path):
    editions(four, name, 3, sealed=True)
    dataset = four.client.dataset(name)
    assert dataset.get("a") == b"a3"
    for serial, options, content in [(4, {}, b"a2"), (5, {}, b"a3"), (6, {"serial": 1}, b"a1")]:
        assert four.publisher.rollback(name, **options).info.serial == serial
        assert dataset.get("a") == content
    assert newest(four, name).value.format == 1
    assert exported(four, name, tmp_path, serial=4) == edition(2)
    with pytest.raises(NotFoundError, match="They hold 4, 5, 6"):
        four.publisher.export(name, tmp_path / "none", serial=9)
    with pytest.raises(InputError, match="already"):
        four.publisher.rollback(name, serial=6)


def test_its_share_outlasts_its_first_manifest(make_grid):
    grid = make_grid(FOUR, grace_versions=1)
    grid.publisher.publish(edition(1), "docs")
    first = newest(grid, "docs")
    grid.publisher.update("docs", edition(2))
    grid.publisher.rollback("docs")
    for node in range(1, 5):
        stub = PublishingServiceStub(grid.channel("publisher", node))
        stub.Commit(CommitRequest(manifest=first.message()))
        grid.stop(node)
        grid.start(node, grace_seconds=0)
    eventually(lambda: all(shares(grid, node) == 1 for node in range(1, 5)))
    got = grid.new_client().dataset("docs").retrieve("a", audit=True)
    assert (got.data, got.report.serial, got.report.faults) == (b"a1", 3, {})
    with pytest.raises(NotFoundError, match="no earlier version"):
        grid.publisher.rollback("docs")


@pytest.mark.parametrize("stale", [1, 4])
def test_a_node_cannot_undo_it_with_the_first_manifest(four, name, stale):
    four.publisher.publish(edition(1), name)
    first, dataset = newest(four, name), four.new_client().dataset(name)
    four.publisher.update(name, edition(2))
    assert dataset.get("a") == b"a2"
    four.publisher.rollback(name)

    async def old(_):
        return GetManifestResponse(manifest=first.message())

    four.scripts = {stale: Script(manifest=old)}
    assert [dataset.info().serial for _ in range(5)] == [3] * 5


def test_it_revives_nothing_that_was_ended(make_grid, tmp_path):
    grid = make_grid(FOUR)
    for name in ("stronger", "deleted"):
        grid.publisher.publish(edition(1), name, k=1)
    # Node 4 still holds both, and at k=1 that is all of them.
    with grid.down(4):
        grid.publisher.publish(edition(2), "stronger", sealed=True, allow_missing=True)
        grid.publisher.delete("deleted", allow_missing=True)
        grid.publisher.publish(edition(2), "deleted", allow_missing=True)
    for name in ("deleted", "stronger"):
        with pytest.raises(NotFoundError, match="do not hold serial 1"):
            grid.publisher.export(name, tmp_path / name, serial=1)
        for options in ({}, {"serial": 1}):
            with pytest.raises(NotFoundError):
                grid.publisher.rollback(name, **options)


def test_it_takes_back_a_weaker_mode_at_once(four, name):
    four.publisher.publish(edition(1), name, sealed=True)
    weak = four.publisher.publish(edition(2), name)
    assert four.publisher.rollback(name).info.mode == "sealed"
    assert not four.share(1, weak).exists() and four.client.dataset(name).get("a") == b"a1"


def test_the_versions_in_their_grace_are_bounded(make_grid):
    grid = make_grid(FOUR)
    editions(grid, "docs", 7)
    assert [shares(grid, node) for node in range(1, 5)] == [4] * 4
    stub = StorageServiceStub(grid.channel("client", 1))
    code, _ = refusal(lambda: stub.ListDatasets(ListDatasetsRequest(versions_of="docs")))
    assert code is grpc.StatusCode.PERMISSION_DENIED


def test_export_and_repair_fall_back_when_the_newest_is_lost(make_grid, tmp_path):
    grid = make_grid(FOUR)
    _, lost = editions(grid, "docs", 2)
    for node in (2, 3):
        grid.share(node, lost).unlink()
    with grid.down(4):
        shutil.rmtree(grid.data(4))
    result = grid.publisher.export("docs", tmp_path / "out")
    assert (result.serial, (tmp_path / "out/a").read_bytes()) == (1, b"a1")
    assert "is on node 1, so this used serial 1" in result.notes[0]
    assert "used serial 1" in grid.publisher.repair(4).notes[0] and shares(grid, 4) == 1

    with grid.down(3):
        shutil.rmtree(grid.data(3))
    assert grid.publisher.rollback("docs").missing == []
    got = grid.client.dataset("docs").retrieve("a", audit=True)
    assert (got.data, got.report.serial, got.report.faults) == (b"a1", 3, {})
