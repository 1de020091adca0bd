"""The commands, in this process where they can be."""

import json
import os
import pty
import signal
import subprocess

import pytest
from typer.testing import CliRunner

from starpir_services.cli.main import app
from starpir_services.publisher import digests, fleet, release
from support.cli import COMMAND, starpir
from support.lists import FOLDER
from support.updating import newest


@pytest.fixture
def config(four):
    return "--config", four.folder / "publisher/publisher.toml"


@pytest.fixture
def run(config):
    def invoke(*arguments, code=0):
        done = CliRunner().invoke(app, [str(each) for each in (*arguments, *config)])
        assert done.exit_code == code, (done.stderr, done.exception)
        return done

    return invoke


@pytest.fixture
def source(tmp_path):
    (tmp_path / "list.csv").write_text("id,v\n" + "".join(f"k{at},{at}\n" for at in range(10)))
    return tmp_path / "list.csv"


def test_update_rollback_and_export(four, run, name, source, tmp_path):
    run("publish", source, "--name", name, "--key", "id", "--ignore-case")
    assert "is unchanged at serial 1" in run("update", name, source).stderr
    (tmp_path / "put.csv").write_text("id,v\nK1,new\nfresh,1\n")
    (tmp_path / "remove").write_text("K2\n\nk3\n")
    edit = "update", name, "--put", tmp_path / "put.csv", "--remove", tmp_path / "remove"
    assert "1 added, 1 changed, 2 removed. This was a dry run" in run(*edit, "--dry-run").stderr
    (tmp_path / "cells").write_text('"K1"\n"K2"\n"K3"\n')
    assert "quot" in run("update", name, "--remove", tmp_path / "cells", "--dry-run").stderr
    done = run(*edit, "--json")
    assert "to serial 2: 1 added, 1 changed, 2 removed. It has 9 rows" in done.stderr
    assert {"serial": 2, "removed": 2, "committed": True}.items() <= json.loads(done.stdout).items()
    assert "serial 3 is as 1 was" in run("rollback", name).stderr
    assert (
        "9 items of serial 2" in run("export", name, "--serial", 2, "-o", tmp_path / "2.csv").stderr
    )
    assert "was a full publish" in run("update", name, "--full").stderr


def test_a_failed_download_changes_nothing(four, config, name):
    four.publisher.publish(FOLDER / "domains.txt", name)
    body = (FOLDER / "error-body.txt").read_text()
    assert "error message" in starpir("update", name, "-", *config, stdin=body, code=2).stderr
    assert newest(four, name).value.serial == 1


def test_publish_says_what_differs_before_it_sends(run, name, source):
    first = run("publish", source, "--name", name, "--key", "id", "--ignore-case", "--sealed")
    assert "starpir update" not in first.stderr
    source.write_text("id,v\nk,1\n")
    said = run("publish", source, "--name", name, "--key", "id", "--batch", 9, "-k", 1).stderr
    before, after = said.split("Uploading")
    for line in (
        "The mode was sealed, and is plain",
        "-k was 2, and is 1",
        "--ignore-case was on, and is off",
        "--batch was not set, and is 9",
        "had 10 rows, and this has 1",
        "only plain",
        f"starpir update {name} SOURCE",
    ):
        assert line in before and line not in after
    assert "9 keys in one call" in after


def test_a_terminal_is_asked_before_the_mode_weakens(four, config, name, source):
    four.publisher.publish(source, name, key="id", sealed=True)
    command = [COMMAND, "publish", source, "--name", name, "--key", "id", *config]
    for answer, code, mode in ((b"\n", 2, "sealed"), (b"y\n", 0, "plain")):
        ours, theirs = pty.openpty()
        os.write(ours, answer)
        done = subprocess.run(command, stdin=theirs, stderr=theirs, timeout=300, check=False)
        assert b"[y/N]" in os.read(ours, 1 << 16)
        assert (done.returncode, newest(four, name).value.mode) == (code, mode)
        os.close(ours)
        os.close(theirs)


@pytest.mark.parametrize(
    ("owner", "method", "says", "serial"),
    [
        (fleet.Fleet, "census", "Nothing was changed", 1),
        (release.Release, "_sign", "Nothing was changed", 1),
        (digests.DigestStore, "save", "was committed", 2),
        (release.Release, "_announce", "was committed", 2),
    ],
)
def test_ctrl_c_says_whether_anything_changed(
    four, run, name, source, monkeypatch, owner, method, says, serial
):
    four.publisher.publish(source, name, key="id", sealed=True)
    source.write_text(source.read_text() + "new,1\n")
    monkeypatch.setattr(owner, method, lambda *_: signal.default_int_handler(signal.SIGINT, None))
    assert says in run("update", name, source, code=130).stderr
    assert newest(four, name).value.serial == serial
