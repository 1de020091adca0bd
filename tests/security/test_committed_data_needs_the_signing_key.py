"""The publisher's TLS key alone changes and removes nothing that is committed."""

import os
import queue
import shutil
import time

import grpc
import pytest

from starpir import UnavailableError
from starpir.scheme.params import Params
from starpir.v1 import publishing_pb2 as pb
from starpir.v1.publishing_pb2_grpc import PublishingServiceStub
from starpir_services.publisher import release
from starpir_services.runtime import upload
from starpir_services.storage import sharefile
from support import released
from support.grid import eventually
from support.samples import FILES

TRIO = Params(3, 1, 1, 0, 0)
LAYOUTS = ["single", "partitions", "replicas"]


@pytest.fixture(params=LAYOUTS)
def cluster(request, make_grid):
    grid = make_grid(TRIO)
    grid.lay_out(2, request.param)
    return grid


def shares(grid):
    """Node 2's share files, on all its servers."""
    return {path: path.read_bytes() for path in grid.folder.glob("node-2/*/shares/*")}


def false_upload(version, **header):
    """As many slots and names as FILES, so that a node would take it for that share."""
    names = b"".join(name.encode() + b"\0" for name in FILES)
    header = {"version": version, "node": 2, "expected_bytes": 100 * len(FILES)} | header
    return [
        pb.StageRequest(
            header=pb.StageHeader(**header),
            widths=(100).to_bytes(8, "little") * len(FILES),
            data=bytes(100 * len(FILES)),
        ),
        pb.StageRequest(
            names=names,
            trailer=pb.StageTrailer(slot_count=len(FILES), share_bytes=100 * len(FILES)),
        ),
    ]


def stub(grid, address=None):
    return PublishingServiceStub(grid.channel("publisher", 2, address))


def stage(grid, messages, address=None):
    """Why the node refused the upload, or nothing."""
    return next(stub(grid, address).Stage(iter(messages), timeout=60)).failure


@pytest.fixture
def headers(monkeypatch):
    """What the publisher sends to open each upload, by node."""
    seen, real = {}, upload.Upload.__init__

    def record(self, stub, header, patience):
        seen.setdefault(header.node, header)
        real(self, stub, header, patience)

    monkeypatch.setattr(upload.Upload, "__init__", record)
    return seen


def test_a_committed_share_is_neither_replaced_nor_removed(cluster):
    version = bytes.fromhex(cluster.publisher.publish(FILES, "files").info.version)
    before = shares(cluster)
    assert "publisher.secret" in stage(cluster, false_upload(version))
    stub(cluster).Abort(pb.AbortRequest(version=version))
    assert shares(cluster) == before != {}


def test_nor_is_one_between_its_upload_and_its_commit(cluster, monkeypatch):
    real = release.Release._commit

    def commit(self, signed, *rest):
        stub(cluster).Abort(pb.AbortRequest(version=signed.value.version))
        stage(cluster, false_upload(signed.value.version))
        return real(self, signed, *rest)

    monkeypatch.setattr(release.Release, "_commit", commit)
    cluster.publisher.publish(FILES, "files")
    assert cluster.client.dataset("files").get("long.bin") == FILES["long.bin"]


def test_nor_by_an_upload_that_began_before_it(make_grid, monkeypatch):
    grid, version, real = make_grid(TRIO), os.urandom(16), os.urandom
    first, last = false_upload(version)
    messages = queue.SimpleQueue()
    messages.put(first)
    call = stub(grid).Stage(iter(messages.get, None), timeout=60)
    eventually(lambda: list(grid.data(2).glob("incoming/*")))
    versions = iter([version])
    with monkeypatch.context() as patch:
        patch.setattr(os, "urandom", lambda size: next(versions, None) or real(size))
        assert grid.publisher.publish(FILES, "files").info.version == version.hex()
    before = shares(grid)
    messages.put(last)
    messages.put(None)
    assert next(call).failure and shares(grid) == before


def test_nor_through_a_replica_that_lacks_it(make_grid):
    grid = make_grid(TRIO)
    addresses = grid.lay_out(2, "replicas")
    version = bytes.fromhex(grid.publisher.publish(FILES, "files").info.version)
    for kind in ("shares", "manifests"):
        shutil.rmtree(grid.folder / "node-2/replica-1" / kind)
    before = shares(grid)
    assert stage(grid, false_upload(version), addresses[1])
    assert shares(grid) == before


def test_repair_replaces_a_false_share_and_its_permit_works_once(cluster, headers):
    version = bytes.fromhex(cluster.publisher.publish(FILES, "files").info.version)
    true = shares(cluster)
    for path in true:
        old = sharefile.Share(path)
        with path.with_suffix(".false").open("wb") as file:
            writer = sharefile.Writer(file, 2, version, old.header.first_slot)
            widths = (old.offsets[1:] - old.offsets[:-1]).tobytes()
            writer.add(widths, bytes(len(old.data)), bytes(old.names))
            writer.finish(old.header.slot_count, len(old.data))
        path.with_suffix(".false").replace(path)
    for_node_1 = headers[1].permit
    headers.clear()
    assert cluster.publisher.repair(2).datasets == ["files"]
    assert shares(cluster) == true

    cluster.restart_all(2)
    permit = headers[2].permit
    assert "used before" in stage(cluster, false_upload(version, permit=permit))
    assert "signature" in stage(cluster, false_upload(version, permit=for_node_1))
    assert "signature" in stage(cluster, false_upload(bytes(16), permit=permit))
    with pytest.raises(grpc.RpcError, match="signature"):
        stub(cluster).Abort(pb.AbortRequest(version=version, permit=permit))
    assert shares(cluster) == true


def test_a_permit_expires(make_grid):
    grid = make_grid(TRIO)
    grid.skew[2] = 8 * 86400
    with pytest.raises(UnavailableError, match="permit has expired"):
        grid.publisher.publish(FILES, "files")


def test_the_publisher_still_removes_what_it_gives_up(cluster, monkeypatch):
    def give_up(*_):
        assert shares(cluster)
        raise KeyboardInterrupt

    monkeypatch.setattr(release.Release, "_sign", give_up)
    with pytest.raises(KeyboardInterrupt):
        cluster.publisher.publish(FILES, "files")
    assert shares(cluster) == {}


def test_an_old_version_brought_back_does_not_make_litter_of_a_staged_one(make_grid):
    grid = make_grid(TRIO)
    old, new = (grid.publisher.publish(FILES, "files") for _ in range(2))
    staged = shutil.copy(grid.share(2, new), grid.data(2) / "shares" / f"{'1' * 32}.share")
    litter = shutil.copy(staged, staged.with_stem("0" * 32))
    # The oldest version's share is the one written last, as after a replay.
    for path, at in ((grid.share(2, old), time.time()), (grid.share(2, new), 2), (staged, 3)):
        os.utime(path, (at, at))
    grid.stop(2)
    os.utime(litter, (1, 1))
    grid.start(2)
    eventually(lambda: not litter.exists())
    grid.publisher.policy.revoke("nobody")
    assert list(staged.parent.glob(f"{staged.stem}.*"))


def test_a_node_can_refuse_every_unsigned_upload(make_grid):
    grid = make_grid(TRIO, unsigned_uploads=False)
    assert "publisher.secret" in stage(grid, false_upload(bytes(16)))
    assert grid.publisher.publish(FILES, "files").missing == []


def test_publishers_and_nodes_of_the_first_release_work_with_these(make_grid, tmp_path):
    grid = make_grid(TRIO)
    grid.start_process(3, first_release=True)
    (tmp_path / "source").mkdir()
    (tmp_path / "source/a").write_bytes(b"old")
    config = grid.folder / "publisher/publisher.toml"
    released.starpir("publish", tmp_path / "source", "--name", "old", "--config", config)
    grid.publisher.publish({"a": b"new"}, "new")
    assert grid.publisher.repair(3).datasets == ["new", "old"]
    assert [grid.client.dataset(name).get("a") for name in ("old", "new")] == [b"old", b"new"]
