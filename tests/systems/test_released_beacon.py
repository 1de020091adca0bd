"""The owner's commands beside a beacon of the first release, and on the ledger that it leaves."""

import shutil

import pytest

from starpir import ConfigError, DeniedError
from starpir.scheme.params import Params
from starpir_services.cluster.local import free_ports
from support import released
from support.commands import as_party, run
from support.samples import FILES


def test_status_says_that_its_certificate_must_be_renewed(make_grid, tmp_path):
    with free_ports() as port:
        trust = ("-k", 1, "-b", 0, "-r", 0)
        released.starpir("init", tmp_path / "old", "--nodes", 2, *trust, "--base-port", port)
        beacon = as_party(make_grid(Params(2, 1, 1, 0, 0), tmp_path / "old"), "beacon")
        assert "starpir renew" in beacon("status", code=2).stderr
        run("renew", tmp_path / "old/beacon")
        beacon("status", "--check")


def test_its_ledger_is_backed_up_while_it_runs_and_guarded_after_the_upgrade(make_grid, tmp_path):
    grid = make_grid(Params(2, 1, 1, 0, 0))
    home, owner = grid.folder / "beacon", as_party(grid, "publisher")
    with grid.down(0):
        (home / "ledger.mark").unlink()
        shutil.rmtree(home / "data")
        process = grid.start_process(0, first_release=True)
        grid.publisher.publish(FILES, "paid", sealed=True)
        assert "no client 'other'" in owner("access", "paid", "other").stderr
        assert "did not run" in owner("status", "--probe", code=3).stdout
        assert "Upgrade" in owner("clients", code=3).stderr
        run("backup", grid.folder, "-o", tmp_path / "file")
        process.kill()
    run("restore", tmp_path / "file", tmp_path / "new")

    grid.stop(0)
    shutil.rmtree(home / "data")
    with pytest.raises(ConfigError, match="has had a ledger"):
        grid.start(0)
    (tmp_path / "new/beacon/data").rename(home / "data")
    grid.start(0)
    with pytest.raises(DeniedError, match="limited"):
        grid.client.dataset("paid").get("empty")
