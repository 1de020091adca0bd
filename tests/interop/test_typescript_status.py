"""The cluster's state as the TypeScript client reports it."""

import functools

import pytest

from starpir.scheme.params import Params
from support.grid import LIE, eventually
from support.node import ThrownError


@pytest.fixture
def grid(make_grid):
    own = make_grid(Params(4, 1, 1, 0, 2), quota=10)
    own.publisher.publish({"a": b"a"}, "plain")
    own.publisher.publish({"a": b"a"}, "sealed", sealed=True)
    return own


def test_a_probe_shows_a_liar_and_one_that_did_not_run_is_a_failure(grid, call):
    status = functools.partial(call, None, "status")
    healthy = status(probe=True)
    assert (healthy["ok"], healthy["spare"], healthy["concerns"]) == (True, 2, [])
    assert [node["versions"] for node in healthy["nodes"]] == [{"plain": 1, "sealed": 1}] * 4
    assert [(each["dataset"], each["left"]) for each in healthy["credits"]] == [("sealed", 9)]
    assert abs(healthy["beacon"]["clockSkewSeconds"]) < 5

    grid.scripts = {2: LIE}
    assert status()["ok"]
    lied = status(probe=True)
    assert (lied["ok"], lied["spare"]) == (False, 1)
    assert lied["concerns"] == ["node 2: lied about plain", "node 2: lied about sealed"]

    grid.reset()
    grid.publisher.policy.set_readers("sealed", ["another"])
    barred = status(probe=True)
    assert not barred["ok"] and [each["skipped"] for each in barred["probes"]] == [False, True]
    assert barred["concerns"][0].startswith("probe of sealed: did not run")
    with pytest.raises(ThrownError, match="no option 'prob'"):
        status(prob=True)


def test_a_probe_of_no_dataset_is_a_failure_as_in_python(grid, call):
    for name in ("plain", "sealed"):
        grid.publisher.delete(name)
    assert call(None, "status")["ok"]
    probed = call(None, "status", probe=True)
    assert not probed["ok"] and probed["concerns"] == grid.client.status(probe=True).concerns


def test_servers_that_are_down_or_behind(grid, call):
    grid.stop(0, 3)
    grid.publisher.publish({"a": b"b"}, "plain", allow_missing=True)
    status = call(None, "status")
    assert [each["up"] for each in (status["beacon"], *status["nodes"])] == [0, 1, 1, 0, 1]
    assert (status["ok"], status["spare"]) == (False, 1)
    grid.start(3)
    assert call(None, "status")["nodes"][2]["problems"] == ["lacks serial 2 of plain"]


def test_a_revoked_client_is_told_so(grid, call):
    assert call("plain", "get", "a") == b"a".hex()
    grid.publisher.policy.revoke("client")
    for node in range(1, 5):
        grid.restart_all(node)
    eventually(lambda: all(node["denied"] for node in call(None, "status")["nodes"]))
    status = call(None, "status")
    assert "is revoked" in status["denied"] and not status["ok"]
    assert all(each["up"] for each in (status["beacon"], *status["nodes"]))
    for arguments in [("plain", "get", "a"), ("sealed", "get", "a"), (None, "list")]:
        with pytest.raises(ThrownError, match=r"DeniedError.*is revoked"):
            call(*arguments)
