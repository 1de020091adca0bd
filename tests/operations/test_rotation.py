"""Each of the owner's keys is replaced, with the same nodes and clients."""

import grpc
import pytest

from starpir import UnavailableError
from starpir.config.description import Description
from starpir.scheme.params import Params
from starpir.v1 import beacon_pb2, beacon_pb2_grpc, storage_pb2, storage_pb2_grpc
from support import released
from support.commands import as_party, run
from support.raw import refusal
from support.samples import FILES


@pytest.fixture
def cluster(make_grid):
    grid = make_grid(Params(2, 1, 1, 0, 0))
    for _ in range(2):
        grid.publisher.publish(FILES, "masked", symmetric=True)
    grid.publisher.publish(FILES, "sealed", sealed=True)
    grid.publisher.policy.set_readers("sealed", ["client"])
    assert grid.client.dataset("masked").get("short.txt") == b"hello"
    return grid


def join_all(grid, *options, parties=("node-1", "node-2", "client")):
    grid.description = Description.load(grid.folder / "cluster.toml")
    for party in parties:
        done = run("join", grid.folder / party, grid.folder / "cluster.toml", *options)
    return done.stderr


def test_the_beacons_secret(cluster):
    assert "Publish again: sealed." in run("rotate", cluster.folder, "beacon").stderr
    said = as_party(cluster, "publisher")("status", "--check", code=3).stderr
    assert "restart it" in said and "node 1: it has another description" in said
    cluster.restart_all(0)
    assert "Changed: the beacon has new keys." in join_all(cluster)
    assert cluster.client.dataset("masked").get("short.txt") == b"hello"
    assert "Publish it again" in as_party(cluster, "publisher")("status", "--probe", code=3).stdout
    as_party(cluster, "publisher")("update", "sealed", "--full")
    assert cluster.client.dataset("sealed").get("short.txt") == b"hello"
    assert "Nothing changed" in join_all(cluster)


def test_the_publishers_secret(cluster, tmp_path):
    said = run("rotate", cluster.folder, "publisher").stderr
    assert "Publish again: masked, sealed." in said
    [old] = cluster.folder.glob("previous-*/publisher/publisher.toml")
    assert str(old) in said
    run("export", "sealed", "-o", tmp_path / "saved", "--config", old)

    refused = run("join", cluster.folder / "client", cluster.folder / "cluster.toml", code=2)
    assert "--rotated" in refused.stderr
    assert "the publisher has a new key" in join_all(cluster, "--rotated")
    for node in (1, 2):
        cluster.restart_all(node)
    assert cluster.client.datasets() == []
    assert len(list(cluster.data(1).glob("retired-*/shares/*"))) == 3

    publisher = cluster.new_publisher()
    with cluster.down(0):
        assert publisher.publish({"new": b"new"}, "masked", symmetric=True).info.serial == 1
    assert cluster.client.dataset("masked").get("new") == b"new"
    publisher.publish(tmp_path / "saved", "sealed", sealed=True)
    assert cluster.client.dataset("sealed").get("short.txt") == b"hello"
    assert publisher.policy.readers("sealed") == ["client"]
    assert "signature" in run("delete", "sealed", "--config", old, code=3).stderr


def test_going_back_to_the_earlier_key_brings_its_shares_back(cluster):
    earlier = (cluster.folder / "cluster.toml").read_bytes()
    run("rotate", cluster.folder, "publisher")
    for description in ((cluster.folder / "cluster.toml").read_bytes(), earlier):
        (cluster.folder / "node-1/cluster.toml").write_bytes(description)
        cluster.restart_all(1)
    assert cluster.client.status().nodes[0].versions == {"masked": 2, "sealed": 1}


def test_the_tls_keys_and_the_old_ones_stop_working(cluster, tmp_path):
    said = run("rotate", cluster.folder, "tls", "--ca", tmp_path / "offline").stderr
    assert "Nothing needs to be published again" in said
    assert "the owner has a new CA" in join_all(cluster)
    cluster.publisher.publish(FILES, "sealed", sealed=True)
    assert cluster.new_client().dataset("sealed").get("short.txt") == b"hello"
    config = cluster.folder / "client/client.toml"
    assert released.starpir("get", "sealed", "short.txt", "--config", config).stdout == "hello"

    [previous] = cluster.folder.glob("previous-*")
    node = storage_pb2_grpc.StorageServiceStub(cluster.channel(previous / "publisher", 1))
    beacon = beacon_pb2_grpc.AccessServiceStub(cluster.channel(previous / "publisher", 0))
    for call in (
        lambda: node.GetStatus(storage_pb2.GetStatusRequest()),
        lambda: beacon.GetReaders(beacon_pb2.GetReadersRequest(dataset="sealed")),
    ):
        assert refusal(call)[0] is grpc.StatusCode.PERMISSION_DENIED

    run("request", tmp_path / "bob", "--name", "bob")
    enrol = ("enrol", cluster.folder, tmp_path / "bob/client.csr", "--name", "bob", "-o")
    [old_ca] = cluster.folder.glob("owner/previous-*")
    assert "does not trust" in run(*enrol, tmp_path / "bob.crt", "--ca", old_ca, code=2).stderr
    run(*enrol, tmp_path / "bob.crt", "--ca", tmp_path / "offline")

    cluster.stop(0)
    old = previous / "beacon"
    cluster.start(0, cluster=old / "cluster.toml", certificate=old / "tls.crt", key=old / "tls.key")
    with pytest.raises(UnavailableError, match="not from the CA"):
        cluster.new_client().dataset("masked").get("empty")


def test_the_ca_with_its_clients(cluster, tmp_path):
    assert "Enrol every client again" in run("rotate", cluster.folder, "ca").stderr
    join_all(cluster, parties=("node-1", "node-2"))
    with pytest.raises(UnavailableError):
        cluster.new_client().datasets()
    request = cluster.folder / "client/client.csr"
    enrolled = run("enrol", cluster.folder, request, "--name", "client", "-o", tmp_path / "crt")
    assert "warning" not in enrolled.stderr
    join_all(cluster, "--certificate", tmp_path / "crt", parties=["client"])
    assert cluster.new_client().dataset("sealed").get("short.txt") == b"hello"
