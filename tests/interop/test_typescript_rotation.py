"""A running TypeScript client follows the rotation of the owner's keys."""

import pytest

from starpir.config.description import Description
from starpir.scheme.params import Params
from support.commands import run
from support.node import ThrownError

HELLO = b"hello".hex()


@pytest.fixture
def grid(make_grid):
    own = make_grid(Params(2, 1, 1, 0, 0))
    own.publisher.publish({"short.txt": b"hello"}, "masked", symmetric=True)
    return own


def join_all(grid, *options):
    grid.description = Description.load(grid.folder / "cluster.toml")
    for party in ("node-1", "node-2", "client"):
        run("join", grid.folder / party, grid.folder / "cluster.toml", *options)


def test_a_new_publishers_key_starts_the_serials_again(grid, call):
    grid.publisher.publish({"short.txt": b"hello"}, "masked", symmetric=True)
    assert call("masked", "retrieve", "short.txt")["report"]["serial"] == 2
    run("rotate", grid.folder, "publisher")
    join_all(grid, "--rotated")
    for server in (0, 1, 2):
        grid.restart_all(server)
    grid.new_publisher().publish({"new": b"new"}, "masked", symmetric=True)
    got = call("masked", "retrieve", "new")
    assert (got["data"], got["report"]["serial"]) == (b"new".hex(), 1)


def test_after_new_tls_keys_the_old_ca_vouches_for_no_beacon(grid, call):
    assert call("masked", "get", "short.txt") == HELLO
    run("rotate", grid.folder, "tls")
    join_all(grid)
    assert call("masked", "get", "short.txt") == HELLO
    assert call(None, "status")["fingerprint"] == grid.description.fingerprint

    [old] = grid.folder.glob("previous-*/beacon")
    grid.stop(0)
    grid.start(0, cluster=old / "cluster.toml", certificate=old / "tls.crt", key=old / "tls.key")
    with pytest.raises(ThrownError, match=r"beacon is unavailable.*certificate"):
        call("masked", "get", "short.txt")
