"""The first release's beacon cannot serve an update, so the publisher must not make one."""

from starpir.scheme.params import Params
from support.updating import newest, table


def test_only_what_needs_the_beacon_is_published_in_full(make_grid):
    grid, row = make_grid(Params(2, 1, 1, 0, 0)), {"id": "new", "value": "x"}
    grid.stop(0)
    # Today's beacon has made its ledger, which the first release would refuse.
    for path in (grid.folder / "beacon").rglob("ledger*"):
        path.unlink()
    beacon = grid.start_process(0, first_release=True)
    grid.publisher.publish(table(20), "plain", key="id")
    grid.publisher.publish(table(20), "sealed", key="id", sealed=True)
    assert grid.publisher.update("plain", put=[row]).full_publish is None

    done = grid.publisher.update("sealed", put=[row])
    assert done.full_publish == "an earlier release runs on the beacon"
    assert newest(grid, "sealed").value.format == 1
    sealed = grid.client.dataset("sealed")
    assert sealed.lookup_many(["new", "k0"]) == {"new": [row], "k0": table(1)}
    grid.publisher.rollback("sealed")
    assert sealed.lookup_many(["new", "k0"]) == {"new": [], "k0": table(1)}

    beacon.kill()
    assert "did not say" in grid.publisher.update("sealed", put=[row]).full_publish
