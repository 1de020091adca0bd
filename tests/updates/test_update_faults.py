"""Updates beside rivals, with nodes that are behind or damaged, and as clients follow them."""

import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

from starpir import UnavailableError
from starpir.formats import tags
from starpir.v1 import publishing_pb2 as pb
from starpir.v1.publishing_pb2_grpc import PublishingServiceStub
from starpir_services.publisher import release
from starpir_services.publisher.succession import ConflictError
from support.grid import Script
from support.raw import refusal
from support.updating import FOUR, by_key, exported, newest, table


def put(publisher, name, key):
    """Whether it was told that the row is in."""
    try:
        return publisher.update(name, put=[{"id": key, "value": "x"}]).committed
    except ConflictError:
        return False


def listed(grid, name):
    return [bool(rows) for rows in grid.client.dataset(name).lookup_many(["a", "b"]).values()]


@pytest.mark.parametrize("pause_at", ["_sign", "_commit"])
def test_an_update_that_is_overtaken_is_told(four, name, monkeypatch, pause_at):
    four.publisher.publish(table(50), name, key="id")
    real, other, told = getattr(release.Release, pause_at), four.new_publisher(), []

    def paused(*arguments):
        monkeypatch.undo()
        told.append(put(other, name, "b"))
        return real(*arguments)

    monkeypatch.setattr(release.Release, pause_at, paused)
    assert [put(four.publisher, name, "a"), *told] == listed(four, name) == [False, True]
    assert put(four.publisher, name, "a") and listed(four, name) == [True, True]


@pytest.mark.parametrize("layout", ["partitions", "replicas"])
def test_so_is_one_that_commits_first_and_is_then_outranked(make_grid, monkeypatch, layout):
    grid = make_grid(FOUR)
    grid.lay_out(1, layout)
    grid.publisher.publish(table(50), "rows", key="id")
    real, ranks = release.Release._commit, []
    signed, both_signed = threading.Event(), threading.Barrier(2, timeout=60)

    def commit(self, manifest, *rest):
        ranks.append(manifest.value.rank)
        signed.set()
        both_signed.wait()
        time.sleep(0.3 * (manifest.value.rank == max(ranks)))
        return real(self, manifest, *rest)

    monkeypatch.setattr(release.Release, "_commit", commit)
    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(put, grid.publisher, "rows", "a")
        assert signed.wait(60)
        second = pool.submit(put, grid.new_publisher(), "rows", "b")
        assert [first.result(), second.result()] == listed(grid, "rows") == [False, True]


def test_a_dead_publishers_claim_holds_nobody_up(four, name):
    four.publisher.publish(table(50), name, key="id")
    parent, fleet = newest(four, name), four.publisher._fleet
    claim = fleet.claim(name, (7, time.time_ns() + 10**15, bytes(16)), parent.value.rank)
    assert all(
        claim in each.claims for each in fleet.commit([1, 2], parent, claim).replies.values()
    )
    assert put(four.publisher, name, "a") and listed(four, name) == [True, False]


def test_a_node_that_was_left_out_is_caught_up(make_grid, tmp_path):
    grid = make_grid(FOUR)
    grid.publisher.publish(table(50), "rows", key="id", sealed=True)
    for mend in ("repair", "update"):
        with grid.down(3):
            with pytest.raises(UnavailableError, match="Nothing was changed"):
                grid.publisher.update("rows", table(50, mend))
            done = grid.publisher.update("rows", put=table(1, mend), allow_missing=True)
        assert (done.missing, done.full_publish) == ([3], None)
        if mend == "repair":
            assert grid.publisher.repair(3, missing_only=True).datasets == ["rows"]
        reason = grid.publisher.update("rows", put=table(2, mend)).full_publish
        assert reason == (None if mend == "repair" else "the last version is missing on node 3")
        found = grid.new_client().dataset("rows").retrieve_rows(["k1"], audit=True)
        assert (found.rows["k1"], found.report.faults) == (table(2, mend)[1:], {})


def test_damage_is_not_copied_under_a_new_checksum(make_grid, tmp_path):
    grid = make_grid(FOUR, scrub_mib_per_second=1e-9)
    with grid.share(4, grid.publisher.publish(table(500), "rows", key="id")).open("r+b") as file:
        file.seek(5000)
        file.write(b"rot")
    with pytest.raises(UnavailableError, match=r"node 4.*damaged"):
        grid.publisher.update("rows", put=table(1, "new"))
    assert "node 4" in grid.publisher.update("rows", put=table(1, "new")).full_publish
    assert exported(grid, "rows", tmp_path) == by_key(table(1, "new") + table(500)[1:])


def test_a_client_fetches_only_what_the_history_has_gained(four, name):
    def offsets():
        four.seen.clear()
        assert four.new_client().dataset(name).lookup("k9") == [table(10)[9]]
        return {each[0].history_from for _, method, each in four.seen if method == "GetNames"}

    four.publisher.publish(table(50), name, key="id")
    assert offsets() == set()
    put(four.publisher, name, "a")
    assert (offsets(), offsets()) == ({0}, set())
    put(four.publisher, name, "b")
    assert offsets() == {28}
    four.publisher.rollback(name)
    assert offsets() == set()
    put(four.publisher, name, "c")
    put(four.publisher, name, "d")
    assert offsets() == {56, 0}


def test_so_does_one_that_has_lost_its_state(four, name):
    four.publisher.publish(table(50), name, key="id")
    for key, offset in (("a", 0), ("b", 28)):
        put(four.publisher, name, key)
        shutil.rmtree(four.folder / "client/state", ignore_errors=True)
        four.seen.clear()
        assert four.client.dataset(name).lookup(key)
        assert {e[0].history_from for _, method, e in four.seen if method == "GetNames"} == {offset}


def test_a_false_history_is_refused(four, name):
    async def emptied(honest):
        async for response in honest:
            response.data = response.data[:-8] + bytes(8)
            yield response

    four.publisher.publish(table(50), name, key="id")
    put(four.publisher, name, "a")
    four.scripts = dict.fromkeys(range(1, 5), Script(names=emptied))
    with pytest.raises(UnavailableError, match="does not match the manifest"):
        listed(four, name)
    del four.scripts[4]
    assert listed(four, name) == [True, False]


def integers(*values):
    return b"".join(each.to_bytes(8, "little") for each in values)


@pytest.mark.parametrize(
    ("patch", "piece", "complaint"),
    [
        ({}, {"indices": integers(1, 0), "widths": integers(1, 1), "data": b"ab"}, "must rise"),
        ({}, {"indices": integers(2), "widths": integers(1), "data": b"a"}, "within the share"),
        ({}, {"widths": integers(1), "data": b"a"}, "one index for each"),
        ({}, {"indices": integers(0), "widths": integers(2), "data": b"a"}, "less data"),
        ({}, {"indices": integers(0), "widths": integers(1), "data": b"ab"}, "more data"),
        ({"slot_count": 3}, {}, "base does not have"),
        ({"kept_names_bytes": 5}, {}, "more names"),
        (None, {}, "signed with publisher.secret"),
    ],
)
def test_a_node_refuses_a_bad_patch(four, patch, piece, complaint):
    four.publisher.publish({"a": b"a", "b": b"b"}, "patched")
    version, fields = bytes(16), {"slot_count": 2} | (patch or {})
    permit = None if patch is None else four.publisher._fleet.permit(tags.STAGE_PERMIT, 1, version)
    base = pb.Patch(base=newest(four, "patched").message(), **fields)
    slots, size = len(piece.get("widths", b"")) // 8, len(piece.get("data", b""))
    request = pb.StageRequest(
        header=pb.StageHeader(version=version, node=1, permit=permit, patch=base),
        trailer=pb.StageTrailer(slot_count=slots, share_bytes=size),
        **piece,
    )
    stub = PublishingServiceStub(four.channel("publisher", 1))
    assert complaint in refusal(lambda: stub.Stage(iter([request])))[1]
    assert not (four.data(1) / "shares" / f"{version.hex()}.share").exists()


def test_a_node_refuses_an_unsigned_claim(four, name):
    four.publisher.publish({"a": b"a"}, name)
    request = pb.CommitRequest(manifest=newest(four, name).message(), claim=pb.Claim())
    stub = PublishingServiceStub(four.channel("publisher", 1))
    assert refusal(lambda: stub.Commit(request))[0] is grpc.StatusCode.INVALID_ARGUMENT
