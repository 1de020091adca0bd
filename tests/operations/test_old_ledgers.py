"""An old copy of the ledger never passes for the latest in silence."""

import contextlib
import shutil
import sqlite3
import time

import pytest

from starpir import ConfigError
from starpir.scheme.params import Params
from starpir_services.beacon import custody, mark
from support.commands import run


@pytest.fixture
def cluster(make_grid):
    grid = make_grid(Params(2, 1, 1, 0, 0))
    grid.publisher.policy.set_readers("paid", ["client"])
    return grid


def ledger_of(grid):
    return grid.folder / "beacon/data/ledger.sqlite"


def turn_back(grid):
    """As a failover to a standby that had not heard of the last change."""
    with contextlib.closing(sqlite3.connect(ledger_of(grid))) as connection, connection:
        connection.execute("DELETE FROM readers")
        connection.execute("DELETE FROM counters")


def test_a_running_beacon_reports_it_and_gives_it_to_no_backup(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(custody, "_CHECK_SECONDS", 0)
    turn_back(cluster)
    said = run("backup", cluster.folder, "-o", tmp_path / "file", code=2).stderr
    assert "No backup was made" in said and not (tmp_path / "file").exists()
    assert "its ledger cannot be written" in cluster.client.status().beacon.problems[0]


def test_restore_keeps_no_ledger_that_is_older_than_the_backup(cluster, tmp_path):
    run("backup", cluster.folder, "-o", tmp_path / "file")
    cluster.stop(0)
    turn_back(cluster)
    keeping = ("--ledger", ledger_of(cluster), "--keep-ledger")
    said = run("restore", tmp_path / "file", tmp_path / "new", *keeping, code=2).stderr
    assert "older than the backup" in said


def test_new_ledger_warns_when_it_accepts_one(cluster):
    command = ("beacon", "--new-ledger", "--config", cluster.folder / "beacon/beacon.toml")
    cluster.stop(0)
    assert "warning" not in run(*command).stderr
    turn_back(cluster)
    assert "warning: the ledger lacks" in run(*command).stderr


def test_a_backup_says_when_it_read_a_file_and_not_the_beacon(cluster, tmp_path):
    cluster.stop(0)
    assert "out of date" in run("backup", cluster.folder, "-o", tmp_path / "file").stderr


def test_a_backup_marks_a_folder_whose_beacon_runs_elsewhere(cluster, tmp_path):
    home = tmp_path / "home"
    shutil.copytree(cluster.folder, home, ignore=shutil.ignore_patterns("data", mark.NAME))
    run("backup", home, "-o", tmp_path / "file")
    with pytest.raises(ConfigError, match="has had a ledger"):
        custody.LedgerCustody(custody.BeaconConfig.load(home / "beacon/beacon.toml"))


def test_pods_create_no_ledger_in_place_of_a_restored_one(cluster, tmp_path):
    first_day = mark.encode(0, time.time() + 86400)
    (cluster.folder / "beacon" / mark.DEPLOYED_NAME).write_bytes(first_day)
    run("backup", cluster.folder, "-o", tmp_path / "file")
    run("restore", tmp_path / "file", tmp_path / "new")
    shutil.copy(tmp_path / "new/beacon" / mark.DEPLOYED_NAME, tmp_path / mark.NAME)
    assert mark.LedgerMark(tmp_path / "beacon.secret").expected() is not None
