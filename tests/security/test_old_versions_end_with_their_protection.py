"""A version is served and sold no longer once a stronger one, or a deletion, has followed it."""

import shutil

import pytest
from grpc import StatusCode as Code

from starpir import NotFoundError
from starpir.formats import oprf
from starpir.scheme.params import Params
from support.grid import SMALL, eventually
from support.raw import Raw, refusal
from support.samples import FILES

PAIR = Params(2, 1, 1, 0, 0)
MODES = {"plain": {}, "symmetric": {"symmetric": True}, "sealed": {"sealed": True}}


def publish(grid, mode, **options):
    """Returns a client that stays with this version."""
    grid.publisher.publish(FILES, "docs", **MODES[mode], **options)
    return Raw(grid, "docs")


def buy(raw):
    raw.aim([0])
    sealed = raw.manifest.seal is not None
    return raw.buy([oprf.Blinding(raw.manifest.version, "empty").elements[0]] if sealed else [])


def test_only_a_stronger_version_cuts_the_grace_short(make_grid):
    grid = make_grid(PAIR)
    for weakness, old in enumerate(MODES):
        for strength, new in enumerate(MODES):
            raw = publish(grid, old)
            if raw.manifest.masked:
                buy(raw)
            publish(grid, new)
            if strength <= weakness:
                assert raw.answer(1).any() and (old == "plain" or buy(raw).ticket.body)
                continue
            assert refusal(lambda raw=raw: raw.answer(1))[0] is Code.NOT_FOUND
            assert not list(grid.data(1).glob(f"shares/{raw.manifest.version.hex()}*"))
            assert old == "plain" or refusal(lambda raw=raw: buy(raw))[0] is Code.NOT_FOUND


@pytest.mark.parametrize("layout", ["single", "partitions", "replicas"])
def test_a_share_left_behind_is_not_served_after_a_restart(make_grid, tmp_path, layout):
    grid = make_grid(PAIR)
    addresses = grid.lay_out(2, layout)
    raw = publish(grid, "plain")
    left = {path: path.read_bytes() for path in grid.folder.glob("node-2/*/shares/*")}
    publish(grid, "sealed")
    assert not any(path.exists() for path in left)
    for path, content in left.items():
        path.write_bytes(content)
    grid.restart_all(2)
    for address in addresses:
        raw.connect(2, address)
        assert refusal(lambda: raw.answer(2))[0] is Code.NOT_FOUND


def test_a_query_that_was_held_open_gets_no_answer(make_grid):
    grid = make_grid(PAIR, puppets=False)
    raw = publish(grid, "plain")

    def held_open():
        yield from raw.requests(1)
        eventually(lambda: grid.metric(1, "starpir_active_requests"))
        publish(grid, "sealed")

    assert refusal(lambda: raw.nodes[1].Answer(held_open()))[0] is Code.NOT_FOUND


def test_a_node_that_was_left_out_stops_once_it_sees_the_manifest(make_grid):
    grid = make_grid(SMALL)
    raw = publish(grid, "plain")
    with grid.down(2):
        publish(grid, "sealed", allow_missing=True)
    assert grid.client.dataset("docs").retrieve("empty", audit=True).report.silent == [2]
    raw.connect(2)
    assert refusal(lambda: raw.answer(2))[0] is Code.NOT_FOUND
    assert grid.publisher.repair(2, missing_only=True).datasets == ["docs"]
    assert grid.client.dataset("docs").retrieve("empty", audit=True).report.silent == []


def test_a_deleted_version_stays_deleted_on_a_node(make_grid, tmp_path):
    grid = make_grid(PAIR, grace_seconds=0)
    raw = publish(grid, "plain")
    shutil.copytree(grid.data(1) / "shares", tmp_path / "shares")
    grid.publisher.delete("docs")
    publish(grid, "plain")
    shutil.copytree(tmp_path / "shares", grid.data(1) / "shares", dirs_exist_ok=True)
    assert refusal(lambda: raw.answer(1))[0] is Code.NOT_FOUND


@pytest.mark.parametrize("between", [None, "plain", "sealed"])
@pytest.mark.parametrize("beacon_hears", [True, False])
def test_a_deleted_versions_keys_are_never_sold_again(make_grid, between, beacon_hears):
    grid = make_grid(PAIR)
    raw = publish(grid, "sealed")
    if between:
        publish(grid, between)
    if beacon_hears:
        grid.publisher.delete("docs")
        assert refusal(lambda: buy(raw))[0] is Code.NOT_FOUND
    else:
        with grid.down(0):
            grid.publisher.delete("docs")
    for _ in range(2):
        newest = publish(grid, "sealed")
        grid.restart_all(0)
        raw.connect(0)
        assert refusal(lambda: buy(raw))[0] is Code.NOT_FOUND
    assert buy(newest).evaluations


def test_deleting_again_tells_a_beacon_that_was_down(make_grid):
    grid = make_grid(PAIR)
    raw = publish(grid, "sealed")
    with grid.down(0):
        assert "delete docs` again" in grid.publisher.delete("docs").notes[0]
    with pytest.raises(NotFoundError):
        grid.publisher.delete("docs")
    raw.connect(0)
    assert refusal(lambda: buy(raw))[0] is Code.NOT_FOUND
