"""Partitions and replicas of one node."""

import shutil

import grpc
import numpy as np
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from starpir import UnavailableError
from starpir.v1 import peer_pb2, peer_pb2_grpc
from support.grid import PAPER, eventually
from support.raw import Raw, refusal
from support.samples import FILES, ROWS, blob

MANY = {f"{at:03d}": blob(at, 1 + at * 997 % 90_000) for at in range(300)}
WIDE = {"a": blob(1, 5_000_000), "b": b"b"}


def partition(grid, node, count=3):
    """Replaces the node with a front and empty partitions, and returns their addresses."""
    grid.stop(node)
    addresses = tuple(grid.spare_address(at) for at in range(count))
    for at in range(count):
        start_part(grid, node, at)
    grid.start(node, partitions=addresses, data=grid.folder / "front")
    return addresses


def start_part(grid, node, at):
    grid.start(
        node,
        label=f"part{at}",
        listen=grid.spare_address(at),
        data=grid.folder / f"part{at}",
        partition=True,
    )


def test_three_partitions_answer_like_one_node(make_grid, tmp_path):
    grid = make_grid(PAPER)
    published = {
        "many": grid.publisher.publish(MANY, "many"),
        "masked": grid.publisher.publish(MANY, "masked", symmetric=True),
        "wide": grid.publisher.publish(WIDE, "wide", symmetric=True),
    }
    raws = {name: Raw(grid, name, batch=2) for name in published}
    for name in ("masked", "wide"):
        raws[name].buy()
    whole = {name: raw.answer(2) for name, raw in raws.items()}

    partition(grid, 2)
    grid.publisher.repair(2)
    for name, raw in raws.items():
        raw.nodes = Raw(grid, name).nodes
        assert np.array_equal(raw.answer(2), whole[name])
    size = grid.share(2, published["many"]).stat().st_size
    for at in range(3):
        part = grid.folder / f"part{at}/shares/{published['many'].info.version}.share"
        assert part.stat().st_size < 0.35 * size
    assert not (grid.folder / "front/shares").exists()

    # Through the front as through any node: a new table, the names, and reading shares back.
    grid.publisher.publish(ROWS, "rows", key="id", sealed=True)
    assert grid.client.status(probe=True).ok
    grid.stop(1, 3, 4, 5, 6)
    grid.publisher.export("many", tmp_path / "out")
    assert {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()} == MANY
    grid.stop(7, 8, 9)
    assert grid.new_client().dataset("masked").names() == sorted(MANY)


def test_a_missing_or_misplaced_partition_makes_the_node_silent(make_grid):
    grid = make_grid()
    addresses = partition(grid, 2)
    grid.publisher.publish(MANY, "many", symmetric=True)

    def verdicts():
        got = grid.client.dataset("many").retrieve("123", audit=True)
        assert got.data == MANY["123"]
        return got.report.lying + got.report.suspect, got.report.silent

    assert verdicts() == ([], [])
    grid.stop("part1")
    assert verdicts() == ([], [2])
    with pytest.raises(UnavailableError, match="partitions failed"):
        grid.publisher.publish(FILES, "other")
    shutil.rmtree(grid.folder / "part1")
    start_part(grid, 2, 1)
    assert verdicts() == ([], [2])
    grid.publisher.repair(2, missing_only=True)
    assert verdicts() == ([], [])
    for wrong in (addresses[::-1], addresses[:2]):
        grid.stop(2)
        grid.start(2, partitions=wrong, data=grid.folder / "front")
        assert verdicts() == ([], [2])
        assert "damaged" in grid.client.status().nodes[1].problems[0]


def test_only_the_nodes_own_front_reaches_a_partition(make_grid):
    grid = make_grid()
    address = partition(grid, 2)[0]
    grid.publisher.publish(FILES, "files", symmetric=True)
    request = peer_pb2.GetPartRequest(manifest=Raw(grid, "files").signed)

    def stub(party, at=address):
        return peer_pb2_grpc.PartitionServiceStub(grid.channel(party, 2, at))

    assert stub("node-2").GetPart(request).slot_count > 0
    for party in ("client", "publisher", "node-1"):
        assert (
            refusal(lambda party=party: stub(party).GetPart(request))[0]
            is grpc.StatusCode.UNAVAILABLE
        )
    assert (
        refusal(lambda: stub("node-2", None).GetPart(request))[0] is grpc.StatusCode.UNIMPLEMENTED
    )


def test_replicas_all_get_a_version_and_a_new_one_fills_itself(make_grid):
    grid = make_grid()
    grid.stop(2)
    addresses = (grid.config(2).listen, grid.spare_address(1), grid.spare_address(2))

    def start(at, sync_seconds=1e6):
        settings = {
            "data": grid.folder / f"replica{at}",
            "listen": addresses[at],
            "sync_seconds": sync_seconds,
        }
        grid.start(2, label=f"replica{at}", siblings=addresses, **settings)

    def files(at):
        folder = grid.folder / f"replica{at}"
        return {
            path.name: path.read_bytes()
            for kind in ("shares", "manifests")
            for path in folder.glob(f"{kind}/*")
        }

    start(0)
    start(1)
    published = grid.publisher.publish(MANY, "many", symmetric=True)
    grid.publisher.publish(FILES, "gone")
    grid.publisher.delete("gone")
    assert files(0) == files(1) and len(files(0)) == 3

    start(2, sync_seconds=0.1)
    health = health_pb2_grpc.HealthStub(grid.channel("client", 2, addresses[2]))
    eventually(
        lambda: (
            health.Check(health_pb2.HealthCheckRequest()).status
            == health_pb2.HealthCheckResponse.SERVING
        )
    )
    assert files(2) == files(0)

    share = grid.folder / f"replica2/shares/{published.info.version}.share"
    with share.open("r+b") as file:
        file.seek(9000)
        file.write(b"damage")
    eventually(
        lambda: (
            share.exists()
            and not share.with_suffix(".damaged").exists()
            and b"damage" not in share.read_bytes()
        )
    )
    assert files(2) == files(0)

    copy = peer_pb2.CopyShareRequest(version=bytes.fromhex(published.info.version))
    for party in ("client", "publisher"):
        stub = peer_pb2_grpc.ReplicaServiceStub(grid.channel(party, 2))
        assert (
            refusal(lambda stub=stub: stub.CopyShare(copy))[0] is grpc.StatusCode.PERMISSION_DENIED
        )
