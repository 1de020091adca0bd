import csv
import json
import os
import resource
import shutil
import time

import pytest

from starpir import ConfigError, InputError, UnavailableError
from starpir_services.runtime import exchange, upload
from starpir_services.storage import local
from support.grid import PAPER, eventually
from support.samples import FILES, ROWS, blob

BIG = FILES | {"big": blob(7, 9_000_001), "z-last": blob(8, 700)}


def stored(grid, node):
    return {
        path.relative_to(grid.data(node)): path.read_bytes()
        for path in grid.data(node).glob("*/*")
        if path.parent.name != "permits"
    }


def flip(path, at):
    with path.open("r+b") as file:
        file.seek(at)
        byte = file.read(1)[0]
        file.seek(at)
        file.write(bytes([byte ^ 1]))


@pytest.fixture
def lying_readers(monkeypatch):
    """Maps a node's number to what it does wrong when the publisher reads its share."""
    liars = {}
    read, widths = local.LocalReader.read, local.LocalReader.widths

    async def lying_read(self, offset, length):
        data, how = await read(self, offset, length), liars.get(self._share.header.node)
        return {
            "random": os.urandom(length),
            "short": data[1:],
            "last": data[:-1] + bytes([data[-1] ^ 1]),
        }.get(how, data)

    async def lying_widths(self):
        async for piece in widths(self):
            yield piece[8:] + piece[:8] if liars.get(self._share.header.node) == "widths" else piece

    monkeypatch.setattr(local.LocalReader, "read", lying_read)
    monkeypatch.setattr(local.LocalReader, "widths", lying_widths)
    return liars


@pytest.mark.parametrize("how", ["random", "last", "short", "widths"])
def test_repair_restores_identical_files_while_another_node_lies(make_grid, lying_readers, how):
    grid = make_grid(PAPER)
    grid.publisher.publish(BIG, "files", symmetric=True)
    grid.publisher.publish(ROWS, "rows", key="id", sealed=True)
    before = stored(grid, 6)
    if how == "random":
        shutil.rmtree(grid.data(6))
    else:
        with grid.down(6):
            shutil.rmtree(grid.data(6))
    assert grid.client.status().nodes[5].problems
    lying_readers[2] = how
    repaired = grid.publisher.repair(6)
    assert repaired.datasets == ["files", "rows"]
    assert repaired.wrong == ([2] if how in ("random", "last") else [])
    assert stored(grid, 6) == before and len(before) == 4
    assert grid.client.status(probe=True).ok


def test_export_from_any_k_good_nodes(make_grid, lying_readers, tmp_path):
    grid = make_grid(PAPER)
    grid.publisher.publish(BIG, "files", sealed=True)
    grid.publisher.publish(ROWS, "rows", key="id", sealed=True)
    grid.stop(0, 1, 5, 8)
    lying_readers |= {2: "random", 6: "last"}
    exported = grid.publisher.export("files", tmp_path / "out")
    found = {
        p.relative_to(tmp_path / "out").as_posix(): p.read_bytes()
        for p in (tmp_path / "out").rglob("*")
        if p.is_file()
    }
    assert found == BIG and exported.wrong == [2, 6]
    grid.publisher.export("rows", tmp_path / "rows.csv")
    with (tmp_path / "rows.csv").open(newline="") as file:
        assert sorted(csv.DictReader(file), key=lambda row: row["id"]) == ROWS

    with pytest.raises(InputError, match="exists already"):
        grid.publisher.export("files", tmp_path / "out")
    lying_readers[3] = "random"
    before = sorted(tmp_path.iterdir())
    for dataset in ("files", "rows"):
        with pytest.raises(UnavailableError, match="No 4 nodes"):
            grid.publisher.export(dataset, tmp_path / "again")
    assert sorted(tmp_path.iterdir()) == before


def test_a_majority_does_not_decide_an_export(make_grid, lying_readers, tmp_path):
    """Four nodes agree on a false layout, and the fifth still gives the data."""
    grid = make_grid()
    grid.publisher.publish(FILES, "files")
    lying_readers |= dict.fromkeys((1, 2, 3, 4), "widths")
    grid.publisher.export("files", tmp_path / "out")
    assert (tmp_path / "out/long.bin").read_bytes() == FILES["long.bin"]


def test_exported_tables_are_exact_unless_meant_for_a_spreadsheet(grid, tmp_path):
    rows = [{"id": "=cmd", "n": "-1.5", "text": "a\r\nb"}, {"id": "2", "n": "@x"}]
    grid.publisher.publish(rows, "formulas", key="id")
    grid.publisher.export("formulas", tmp_path / "a.jsonl")
    lines = (tmp_path / "a.jsonl").read_text().splitlines()
    assert sorted(map(json.loads, lines), key=len, reverse=True) == rows
    assert (
        "2 cells would run as formulas"
        in grid.publisher.export("formulas", tmp_path / "a.csv").notes[-1]
    )
    grid.publisher.export("formulas", tmp_path / "b.tsv", spreadsheet=True)
    with (tmp_path / "b.tsv").open(newline="") as file:
        assert sorted(csv.reader(file, delimiter="\t")) == [
            ["'=cmd", "-1.5", "a\r\nb"],
            ["2", "'@x", ""],
            ["id", "n", "text"],
        ]


@pytest.mark.parametrize("damage", ["flip", "silent flip", "header", "truncate", "while down"])
def test_a_node_stops_serving_a_damaged_share(make_grid, damage):
    grid = make_grid(scrub_seconds=0.1 if damage == "silent flip" else 1e6)
    path = grid.share(2, grid.publisher.publish(FILES, "files"))
    before, times = path.read_bytes(), path.stat()
    docs = grid.client.dataset("files")
    docs.get("empty", audit=True)
    if damage == "truncate":
        os.truncate(path, 5000)
    elif damage == "while down":
        with grid.down(2):
            flip(path, 6000)
    else:
        flip(path, 30 if damage == "header" else 6000)
    if damage == "silent flip":
        os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))
    assert docs.get("long.bin", audit=True) == FILES["long.bin"]

    eventually(lambda: grid.metric(2, "starpir_share_intact", dataset="files") == 0)
    report = docs.retrieve("long.bin", audit=True).report
    assert (report.lying, report.silent) == ([], [2]) and "repair" in report.faults[2]
    grid.publisher.repair(2, missing_only=True)
    assert path.read_bytes() == before and len(list(path.parent.iterdir())) == 1
    assert docs.retrieve("long.bin", audit=True).report.silent == []


def test_a_damaged_manifest_costs_no_share(make_grid):
    grid = make_grid()
    published = grid.publisher.publish(FILES, "files")
    grid.stop(2)
    flip(next(grid.data(2).glob("manifests/*")), 20)
    litter = shutil.copy(grid.share(2, published), grid.data(2) / "shares" / f"{'0' * 32}.share")
    os.utime(litter, (0, 0))
    os.utime(grid.share(2, published), (1, 1))
    grid.start(2)
    eventually(lambda: not litter.exists())
    assert grid.share(2, published).exists()
    assert grid.client.dataset("files").retrieve("empty", audit=True).report.silent == []


def test_a_share_that_cannot_be_opened_or_renamed_is_one_fault(make_grid):
    grid = make_grid()
    published = grid.publisher.publish(FILES, "files")
    grid.share(2, published).unlink()
    grid.share(2, published).symlink_to(grid.share(2, published))
    obstacle = grid.share(3, published).with_suffix(".damaged")
    obstacle.mkdir()
    flip(grid.share(3, published), 6000)
    eventually(
        lambda: [bool(node.problems) for node in grid.client.status().nodes] == [0, 1, 1, 0, 0]
    )
    obstacle.rmdir()
    for node in (2, 3):
        assert grid.publisher.repair(node, missing_only=True).datasets == ["files"]
    assert grid.client.status(probe=True).spare == 3


def test_a_node_refuses_another_nodes_volume(make_grid):
    grid = make_grid()
    grid.publisher.publish(FILES, "files")
    before = stored(grid, 2)
    grid.stop(1, 2)
    with pytest.raises(ConfigError, match="data of node 2"):
        grid.start(1, data=grid.data(2))
    assert stored(grid, 2) == before


def test_an_upload_outlasts_a_slow_source(make_grid, monkeypatch):
    monkeypatch.setattr(exchange, "_WRITE_SECONDS", 2)
    monkeypatch.setattr(upload, "_HEARTBEAT_SECONDS", 0.1)
    grid = make_grid()
    grid.publisher.publish(FILES, "files", progress=lambda _, done, total: done or time.sleep(3))
    assert grid.client.dataset("files").get("short.txt") == b"hello"


def test_the_publisher_keeps_its_secrets_and_its_exports_private(grid, tmp_path):
    with pytest.raises(InputError, match=r"publisher\.secret"):
        grid.publisher.publish(grid.folder.parent, "oops")
    grid.publisher.export("sealed", tmp_path / "files")
    grid.publisher.export("sealed-table", tmp_path / "rows.csv")
    assert {path.stat().st_mode & 0o077 for path in tmp_path.iterdir()} == {0}
    (tmp_path / "loop").symlink_to("loop")
    for dataset in ("sealed", "sealed-table"):
        with pytest.raises(InputError):
            grid.publisher.export(dataset, tmp_path / "loop")


def test_two_nodes_cannot_share_a_folder_or_a_port(make_grid, tmp_path):
    grid = make_grid()
    with pytest.raises(ConfigError, match="Another node is running"):
        grid.start(1, label="twin", listen=grid.spare_address(0))
    with pytest.raises(ConfigError, match="port is taken"):
        grid.start(1, label="twin", data=tmp_path / "twin")


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux's prlimit")
def test_a_disk_that_fills_fails_the_publish_cleanly(make_grid):
    grid = make_grid()
    first = grid.publisher.publish(FILES, "files")
    node = grid.start_process(3)
    resource.prlimit(node.process.pid, resource.RLIMIT_FSIZE, (2 << 20, 2 << 20))

    with pytest.raises(UnavailableError, match="node 3: It cannot write to its disk"):
        grid.publisher.publish({"big": bytes(60 << 20)}, "files")
    for number in range(1, 6):
        eventually(lambda number=number: not list(grid.data(number).glob("incoming/*")))
        assert list(grid.data(number).glob("shares/*")) == [grid.share(number, first)]
    assert grid.client.dataset("files").retrieve("short.txt", audit=True).report.silent == []
    assert grid.publisher.publish(FILES, "files").info.serial == 2


def test_a_disk_that_is_already_full_is_refused_at_once(make_grid, monkeypatch):
    grid = make_grid()
    real = shutil.disk_usage
    monkeypatch.setattr(shutil, "disk_usage", lambda path: real(path)._replace(free=1000))
    with pytest.raises(UnavailableError, match="disk is full"):
        grid.publisher.publish(FILES, "files")
