import os
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

from starpir import InputError, NotFoundError, UnavailableError
from starpir.formats import oprf
from starpir_services.publisher import fleet, release
from support.grid import LIE, PAPER, eventually
from support.raw import Raw, refusal


def edition(number):
    return {"a": b"a%d" % number, "b": b"b%d" % number * 1000}


def shares(grid, node):
    return sorted(path.stem for path in grid.data(node).glob("shares/*"))


@pytest.mark.parametrize("symmetric", [False, True])
def test_running_clients_move_over_with_no_error_and_no_mix(make_grid, symmetric):
    grid = make_grid(grace_seconds=2)
    grid.publisher.publish(edition(0), "docs", symmetric=symmetric)
    docs, stop, seen = grid.client.dataset("docs"), threading.Event(), []

    def read():
        while not stop.is_set():
            a, b = docs.get_many(["a", "b"])
            assert {"a": a, "b": b} == edition(int(a[1:]))
            seen.append(int(a[1:]))

    with ThreadPoolExecutor(1) as pool:
        reader = pool.submit(read)
        try:
            for number in range(1, 6):
                last = grid.publisher.publish(edition(number), "docs", symmetric=symmetric)
                eventually(lambda number=number: reader.done() or number in seen)
        finally:
            stop.set()
        reader.result()
    assert seen == sorted(seen) and last.info.serial == 6
    assert len(shares(grid, 1)) > 1
    eventually(lambda: shares(grid, 1) == [last.info.version])


def test_a_cached_version_that_is_gone_or_of_another_kind(make_grid):
    grid = make_grid(grace_seconds=0)
    docs = grid.client.dataset("docs")
    for number in range(2):
        grid.publisher.publish(edition(number) | {f"new{number}": b"new"}, "docs")
        assert docs.get(f"new{number}") == b"new"
    grid.publisher.publish([{"id": "1"}], "docs", key="id")
    assert docs.lookup("1") == [{"id": "1"}]


def test_a_new_version_costs_a_running_client_no_extra_credit(make_grid):
    grid = make_grid(grace_seconds=0)
    docs = grid.client.dataset("docs")
    for number in range(3):
        grid.publisher.publish(edition(number), "docs", sealed=True)
        assert docs.get("a") == edition(number)["a"]
    raw = Raw(grid, "docs")
    grid.publisher.delete("docs")
    with pytest.raises(NotFoundError):
        docs.get("a")
    blinded = [oprf.Blinding(raw.manifest.version, "a").elements[0]]
    assert refusal(lambda: raw.buy(blinded))[0] is grpc.StatusCode.NOT_FOUND
    assert [each.used for each in grid.publisher.policy.usage()] == [3]


def test_clients_move_over_though_the_beacon_missed_the_commit(make_grid):
    grid = make_grid()
    docs = grid.client.dataset("docs")
    grid.publisher.publish(edition(1), "docs", symmetric=True)
    docs.get("a")
    with grid.down(0):
        assert (
            "beacon did not answer"
            in grid.publisher.publish(edition(2), "docs", symmetric=True).notes[0]
        )
    assert [docs.get("a"), docs.get("a")] == [b"a1", b"a2"]


def test_a_client_never_goes_back(make_grid, tmp_path):
    grid = make_grid()
    nodes = range(1, 6)
    grid.publisher.publish(edition(1), "docs")
    for node in nodes:
        shutil.copytree(grid.data(node), tmp_path / f"backup-{node}")
    grid.publisher.publish(edition(2), "docs")
    assert grid.client.dataset("docs").get("a") == b"a2"
    with grid.down(*nodes):
        for node in nodes:
            shutil.rmtree(grid.data(node))
            shutil.copytree(tmp_path / f"backup-{node}", grid.data(node))

    with pytest.raises(UnavailableError):
        grid.client.dataset("docs").get("a")
    with pytest.raises(UnavailableError, match="refuses to go back"):
        grid.new_client().dataset("docs").get("a")
    assert grid.new_client("newcomer").dataset("docs").get("a") == b"a1"
    assert grid.publisher.publish(edition(3), "docs").info.serial == 3
    assert grid.client.dataset("docs").get("a") == b"a3"


def test_publishing_with_nodes_down(make_grid):
    grid = make_grid(PAPER)
    grid.publisher.publish(edition(1), "docs")
    with grid.down(4):
        with pytest.raises(UnavailableError, match="--allow-missing"):
            grid.publisher.publish(edition(2), "docs")
        with grid.down(5), pytest.raises(UnavailableError, match="r=1 at most"):
            grid.publisher.publish(edition(2), "docs", allow_missing=True)
        published = grid.publisher.publish(edition(2), "docs", allow_missing=True)
    assert published.missing == [4] and "repair --node 4" in published.notes[-1]

    grid.scripts = {1: LIE, 2: LIE}
    got = grid.client.dataset("docs").retrieve("a", audit=True)
    assert (got.data, got.report.silent) == (b"a2", [4])
    status = grid.client.status()
    assert (status.spare, status.nodes[3].versions) == (2, {"docs": 1})
    assert grid.publisher.repair(4, missing_only=True).datasets == ["docs"]
    assert grid.client.status().spare == 3


def cut_short(monkeypatch, nodes):
    """The publisher dies when it has told only `nodes` to commit."""
    real = fleet.Fleet.commit

    def commit(self, _, manifest, claim=None):
        real(self, nodes, manifest)
        raise KeyboardInterrupt

    monkeypatch.setattr(fleet.Fleet, "commit", commit)
    return pytest.raises(KeyboardInterrupt)


def test_clients_complete_a_commit_that_was_cut_short(make_grid, monkeypatch):
    grid = make_grid()
    grid.publisher.publish(edition(1), "docs")
    with cut_short(monkeypatch, [1, 2]):
        grid.publisher.publish(edition(2), "docs")
    got = grid.client.dataset("docs").retrieve("a", audit=True)
    assert (got.data, got.report.silent) == (b"a2", [])
    assert all(node.versions == {"docs": 2} for node in grid.client.status().nodes)


def test_a_staged_share_stays_until_a_later_publish_shows_it_to_be_litter(make_grid, monkeypatch):
    grid = make_grid(grace_seconds=0)
    for name, told in (("never", []), ("begun", [1, 2])):
        with monkeypatch.context() as patch, cut_short(patch, told):
            grid.publisher.publish(edition(1), name)
    for path in grid.folder.glob("node-*/data/shares/*"):
        os.utime(path, (1, 1))
    with grid.down(5):
        pass
    assert len(shares(grid, 5)) == 2
    grid.publisher.publish(edition(2), "other")
    eventually(lambda: all(len(shares(grid, node)) == 2 for node in range(1, 6)))
    assert grid.client.dataset("begun").retrieve("a", audit=True).report.silent == []


def test_a_version_that_one_node_alone_holds_is_passed_over(make_grid, monkeypatch):
    grid = make_grid()
    grid.publisher.publish(edition(1), "docs")
    [first] = shares(grid, 1)
    with cut_short(monkeypatch, [1]):
        grid.publisher.publish(edition(2), "docs")
    for path in grid.folder.glob("node-[2-5]/data/shares/*"):
        if path.stem != first:
            path.unlink()
    docs = grid.client.dataset("docs")
    assert [docs.get("a", audit=True), docs.get("a"), docs.get("a")] == [b"a1"] * 3


def test_two_publishers_that_race_leave_one_whole_version(make_grid, monkeypatch):
    grid = make_grid(grace_seconds=0)
    real, both_signed = release.Release._commit, threading.Barrier(2, timeout=60)

    def commit(*arguments):
        both_signed.wait()
        return real(*arguments)

    monkeypatch.setattr(release.Release, "_commit", commit)
    with ThreadPoolExecutor(2) as pool:
        runs = [pool.submit(grid.new_publisher().publish, edition(at), "docs") for at in range(2)]
        results = [run.result() for run in runs]
    assert [each.info.serial for each in results] == [1, 1]
    a, b = grid.client.dataset("docs").retrieve_many(["a", "b"], audit=True)
    winner = int(a.data[1:])
    assert (
        b.data == edition(winner)["b"] and a.report.silent == [] and not results[winner].superseded
    )
    eventually(
        lambda: all(shares(grid, node) == [results[winner].info.version] for node in range(1, 6))
    )


def test_deleting(make_grid):
    grid = make_grid()
    docs = grid.client.dataset("docs")
    grid.publisher.publish(edition(1), "docs")
    docs.get("a")
    with grid.down(2):
        grid.publisher.delete("docs", allow_missing=True)
    for call in (lambda: docs.get("a"), docs.names):
        with pytest.raises(NotFoundError):
            call()
    assert grid.client.datasets() == [] and shares(grid, 1) == [] != shares(grid, 2)
    grid.publisher.repair(2)
    assert shares(grid, 2) == []
    with pytest.raises(NotFoundError):
        grid.publisher.delete("docs")
    assert grid.publisher.publish(edition(3), "docs").info.serial == 3
    assert docs.get("a") == b"a3"


def test_a_source_that_changes_or_is_empty_leaves_nothing_behind(make_grid, tmp_path):
    grid, source = make_grid(), tmp_path / "source"
    source.mkdir()
    with pytest.raises(InputError, match="no files"):
        grid.publisher.publish(source, "docs")
    (source / "a").write_bytes(bytes(3 << 20))
    (source / "b").write_bytes(b"b")
    with pytest.raises(InputError, match="b changed size"):
        grid.publisher.publish(
            source, "docs", progress=lambda *_: (source / "b").write_bytes(b"more")
        )
    eventually(lambda: not [*grid.data(1).glob("shares/*"), *grid.data(1).glob("incoming/*")])
    assert grid.client.datasets() == []
