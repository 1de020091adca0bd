"""The reading commands without what Windows lacks, and without a folder of credentials."""

import json
import os
import subprocess
import sys
import urllib.request
from pathlib import Path

import pytest

from starpir import InputError
from starpir.config.sources import VARIABLES
from starpir_services.cli import saving
from support.installing import run
from support.samples import FILES, ROWS

AS_ON_WINDOWS = Path(__file__).parents[1] / "support/as_on_windows.py"
COMMAND = (sys.executable, "-P", AS_ON_WINDOWS, "-m", "starpir_services")


@pytest.fixture
def place(grid, tmp_path):
    texts = (
        (grid.folder / "client" / n).read_text() for n in ("cluster.toml", "tls.crt", "tls.key")
    )
    return {"cwd": tmp_path, "env": os.environ | dict(zip(VARIABLES, texts, strict=True))}


def test_reading(place, tmp_path):
    assert "sealed-table" in run(*COMMAND, "ls", **place).stdout
    assert json.loads(run(*COMMAND, "status", "--json", "--timeout", 60, **place).stdout)["ok"]
    found = run(
        *COMMAND, "lookup", "sealed-table", "--keys-from=-", "--json", input="00007\r\n", **place
    )
    assert json.loads(found.stdout) == {"00007": [ROWS[7]]}
    assert list(tmp_path.iterdir()) == []
    run(*COMMAND, "get", "sealed", "short.txt", "guide/intro.md", "-o", "out", **place)
    assert (tmp_path / "out/guide/intro.md").read_bytes() == FILES["guide/intro.md"]


def test_a_closed_pipe_is_not_taken_for_a_missing_item(place):
    with subprocess.Popen(
        [*COMMAND, "get", "wide", "long.bin"], stdout=subprocess.PIPE, **place
    ) as process:
        process.stdout.read(1)
        process.stdout.close()
    assert process.returncode == 141


def test_the_gateway_serves_http(grid, place):
    assert "Pass --http" in run(*COMMAND, "gateway", code=2, **place).stderr
    command = [*COMMAND, "gateway", "--http", grid.spare_address(9)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **place) as process:
        try:
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with direct.open(f"{process.stdout.readline().strip()}/v1/datasets/plain") as reply:
                assert "short.txt" in json.load(reply)["names"]
        finally:
            process.terminate()
    assert process.returncode == 0


def test_a_server_says_where_it_runs(grid, place):
    config = grid.folder / "node-1/node.toml"
    assert "Linux or macOS" in run(*COMMAND, "node", "--config", config, code=2, **place).stderr


@pytest.mark.parametrize("name", ["..\\up", "C:/abs", "file:stream", "a/NUL.txt", "com1", "dot."])
def test_names_that_windows_reads_differently_are_refused_there(name, tmp_path, monkeypatch):
    saving.check_folder(tmp_path, [name])
    monkeypatch.setattr(sys, "platform", "win32")
    saving.check_folder(tmp_path, ["console/null.txt"])
    with pytest.raises(InputError, match="on Windows"):
        saving.check_folder(tmp_path, [name])
