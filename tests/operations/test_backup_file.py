"""What a backup file may hold, who can read it, and what `restore` says that it lacks."""

import io
import zipfile

import pytest

from starpir.scheme.params import Params
from starpir_services.cluster import archive
from support.commands import run


@pytest.fixture
def cluster(make_grid, tmp_path):
    grid = make_grid(Params(2, 1, 1, 0, 0))
    run("backup", grid.folder, "-o", tmp_path / "good")
    return grid


def test_settings_in_a_backup_cannot_lead_out_of_the_folder(cluster, tmp_path):
    outside, bad, new = tmp_path / "outside", tmp_path / "bad", tmp_path / "new"
    outside.mkdir()
    with zipfile.ZipFile(tmp_path / "good") as good:
        members = {name: good.read(name) for name in good.namelist()}
    for name, content in (
        ("beacon/beacon.toml", b'ledger = "../../outside/ledger"\n%s'),
        ("beacon/beacon.toml", b'secret = "../../outside/secret"\n%s'),
        ("publisher/publisher.toml", b'state = "../../outside"\n%s'),
        ("beacon/beacon.toml", b"\xff%s"),
        ("backup.json", b'{"format": 1, "postgres": false, "taken_unix": 1e999, "was": %s}'),
        ("backup.json", b'{"format": 1, "postgres": false, "taken_unix": 1e15, "was": %s}'),
    ):
        with zipfile.ZipFile(bad, "w") as packed:
            for each in (members | {name: content % members[name]}).items():
                packed.writestr(*each)
        assert "is damaged" in run("restore", bad, new, code=2).stderr
        assert not any(outside.iterdir()) and not any(new.glob("*"))


def test_a_backup_is_private_while_it_replaces_a_readable_file(tmp_path):
    target, modes = tmp_path / "file", set()
    target.touch()
    target.chmod(0o644)

    class Watching(io.BytesIO):
        def read(self, size=-1):
            modes.update(path.stat().st_mode & 0o777 for path in tmp_path.glob(".starpir-*"))
            return super().read(size)

    archive.write(target, archive.Archive(0, False, {}), Watching())
    assert modes == {0o600} and target.stat().st_mode & 0o777 == 0o600


def test_restore_says_what_it_cannot_bring_back(cluster, tmp_path):
    said = run("restore", tmp_path / "good", tmp_path / "first").stderr
    assert "can be spent again" in said and "deleted after" not in said
    cluster.stop(1, 2)
    assert "deleted after" in run("restore", tmp_path / "good", tmp_path / "second").stderr


def test_restore_does_not_choose_between_two_ledgers(cluster, tmp_path, monkeypatch):
    monkeypatch.setenv("STARPIR_LEDGER", str(tmp_path / "one"))
    command = ("restore", tmp_path / "good", tmp_path / "new", "--ledger", tmp_path / "other")
    assert "STARPIR_LEDGER" in run(*command, code=2).stderr
    assert not (tmp_path / "one").exists()
