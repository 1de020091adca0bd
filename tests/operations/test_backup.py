"""Losing the ledger, or the owner's whole folder."""

import contextlib
import json
import shutil
import sqlite3
import zipfile

import pytest

from starpir import ConfigError, DeniedError, QuotaError
from starpir.scheme.params import Params
from starpir_services.beacon import schema
from support.cli import starpir
from support.commands import as_party, run
from support.grid import SMALL
from support.raw import Raw, refusal
from support.samples import FILES

PAIR = Params(2, 1, 1, 0, 0)
OWNERS = ("owner", "beacon", "publisher", "cluster.toml", "enrolled.json")


def tables(path):
    with contextlib.closing(sqlite3.connect(path)) as connection:
        names = connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
        return {
            name: sorted(connection.execute(f"SELECT * FROM {name}"), key=repr)
            for (name,) in names
            if name != "counters"
        }


def lose_and_restore(grid, file, *options):
    grid.stop(0)
    for name in OWNERS:
        path = grid.folder / name
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    restored = file.with_name("restored")
    said = run("restore", file, restored, *options).stderr
    for path in restored.iterdir():
        path.rename(grid.folder / path.name)
    grid.start(0)
    return said


@pytest.fixture
def limited(make_grid):
    grid = make_grid(PAIR, quota=3)
    grid.publisher.publish(FILES, "paid", sealed=True)
    grid.publisher.policy.set_readers("paid", ["client"])
    return grid


def test_the_owner_loses_everything_and_goes_on_with_the_same_limits(make_grid, tmp_path):
    grid, file = make_grid(SMALL, quota=3), tmp_path / "owner.backup"
    owner, policy = as_party(grid, "publisher"), grid.publisher.policy
    bob, eve, mallory = map(grid.new_client, ("bob", "eve", "mallory"))
    for name in ("paid", "open", "doomed"):
        grid.publisher.publish(FILES, name, sealed=True)
    policy.set_readers("paid", ["client", "carol"])
    policy.set_quota("carol", 1)
    policy.revoke("eve")
    grid.client.dataset("paid").get_many(["empty", "short.txt"])
    assert "warning" not in run("backup", grid.folder, "-o", file).stderr
    assert file.stat().st_mode & 0o777 == 0o600

    policy.revoke("mallory")
    doomed = Raw(grid, "doomed")
    grid.publisher.delete("doomed")
    grid.publisher.publish(FILES, "later", sealed=True)
    said = lose_and_restore(grid, file)
    assert "still revoked: 'mallory'." in said and "open to every client: 'later'." in said

    assert grid.new_publisher().publish({"new": b"new"}, "paid", sealed=True).info.serial == 2
    assert grid.client.dataset("paid").get("new") == b"new"
    with pytest.raises(QuotaError):
        grid.client.dataset("paid").get("new")
    with pytest.raises(DeniedError, match="limited"):
        bob.dataset("paid").get("new")
    assert bob.dataset("open").get("short.txt") == b"hello"
    carol = grid.new_client("carol").dataset("paid")
    assert carol.get("new") == b"new"
    with pytest.raises(QuotaError):
        carol.get("new")
    assert eve.status().beacon.denied and mallory.status().beacon.denied
    doomed.connect(0)
    assert "deleted" in refusal(lambda: doomed.buy([bytes(32)]))[1]
    listed = json.loads(owner("clients", "--json").stdout)
    assert [each["name"] for each in listed if each["expires"] and not each["revoked"]] == [
        "bob",
        "carol",
        "client",
    ]


@pytest.mark.parametrize("beacon_runs", [True, False])
def test_every_table_comes_back(limited, tmp_path, beacon_runs):
    ledger = limited.folder / "beacon/data/ledger.sqlite"
    limited.publisher.policy.set_quota("other", None, "paid")
    limited.publisher.policy.revoke("eve")
    limited.client.dataset("paid").get("empty")
    with contextlib.closing(sqlite3.connect(ledger)) as connection, connection:
        connection.execute("INSERT INTO bills VALUES ('aa', 'bb', 5)")
    before = tables(ledger)
    assert all(before.values()) and before.keys() >= schema.TABLES.keys() - {"counters"}
    if not beacon_runs:
        limited.stop(0)
    run("backup", limited.folder, "-o", tmp_path / "file")
    run("restore", tmp_path / "file", tmp_path / "new")
    assert tables(tmp_path / "new/beacon/data/ledger.sqlite") == before


def test_one_node_cannot_revoke_and_nodes_that_are_down_are_named(make_grid, tmp_path):
    grid = make_grid(SMALL)
    (grid.folder / "owner").rename(tmp_path / "offline")
    assert "ca.key is not in" in run("backup", grid.folder, "-o", tmp_path / "file").stderr
    grid.stop(1, 2)
    (grid.data(1) / "revoked.json").write_text('{"format": 1, "clients": ["client"]}')
    grid.start(1)
    said = run("restore", tmp_path / "file", tmp_path / "new").stderr
    assert "too few nodes say" in said and "node 2 could not be asked" in said
    assert tables(tmp_path / "new/beacon/data/ledger.sqlite")["revoked"] == []

    run("backup", grid.folder, "-o", tmp_path / "file", "--ca", tmp_path / "offline")
    assert "owner/ca.key" in zipfile.ZipFile(tmp_path / "file").namelist()


@pytest.mark.parametrize("loss", ["folder", "copied while running", "old copy"])
def test_a_beacon_does_not_start_without_its_ledger(limited, tmp_path, loss):
    data = limited.folder / "beacon/data"
    if loss == "old copy":
        limited.restart_all(0)
    copy = (data / "ledger.sqlite").read_bytes()
    limited.publisher.policy.revoke("eve")
    limited.stop(0)
    shutil.rmtree(data)
    if loss != "folder":
        data.mkdir()
        (data / "ledger.sqlite").write_bytes(copy)
    for _ in range(2):
        with pytest.raises(ConfigError, match=r"has had a ledger.*starpir restore.*--new-ledger"):
            limited.start(0)
    assert (
        "No backup was made" in run("backup", limited.folder, "-o", tmp_path / "f", code=2).stderr
    )
    assert not (tmp_path / "f").exists()

    config = limited.folder / "beacon/beacon.toml"
    if loss == "folder":
        assert "--new-ledger" in starpir("beacon", "--config", config, code=2).stderr
    run("beacon", "--config", config, "--new-ledger")
    limited.start(0)
    assert limited.publisher.policy.readers("paid") == (["client"] if loss == "old copy" else [])


def test_a_bad_backup_or_target_changes_nothing(limited, tmp_path):
    good, bad, new = tmp_path / "good", tmp_path / "bad", tmp_path / "new"
    run("backup", limited.folder, "-o", good)
    assert "not empty" in run("restore", good, limited.folder, code=2).stderr
    assert "has no" in run("backup", limited.folder / "node-1", "-o", bad, code=2).stderr

    def altered(changes):
        with zipfile.ZipFile(good) as source, zipfile.ZipFile(bad, "w") as target:
            for name, data in ({n: source.read(n) for n in source.namelist()} | changes).items():
                target.writestr(name, data)
        return bad.read_bytes()

    for content, words in (
        (b"", "damaged"),
        (good.read_bytes()[:-40], "damaged"),
        (altered({}).replace(b'"readers", [["paid"', b'"readers", [["pain"'), "damaged"),
        (altered({"../outside": b""}), "damaged"),
        (altered({"backup.json": b'{"format": 2}'}), "later release"),
        (altered({"ledger.jsonl": b'{"format": 1}\n["other", [[1]]]\n'}), "ledger is damaged"),
    ):
        bad.write_bytes(content)
        assert words in run("restore", bad, new, code=2).stderr
        assert not any(new.glob("*")) and not (tmp_path / "outside").exists()

    live = limited.folder / "beacon/data/ledger.sqlite"
    assert "never overwritten" in run("restore", good, new, "--ledger", live, code=2).stderr
    limited.publisher.policy.set_quota("later", 1)
    run("restore", good, new, "--ledger", live, "--keep-ledger")
    assert tables(live)["quotas"] == [("later", "", 1)]
