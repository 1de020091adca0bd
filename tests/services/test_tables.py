import csv
import gzip
import random
import sqlite3
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest

from starpir import InputError
from starpir.scheme import buckets, plan
from starpir_services.publisher import spill
from support.grid import LIE, PAPER
from support.samples import ROWS
from support.tools import need

OUI = Path("/usr/share/ieee-data/oui.csv")
AWKWARD = [
    {"key": "007", "value": " spaces stay "},
    {"key": "7", "value": 'line\r\nbreak, "quotes" and \x1b[31m'},
    {"key": " caf\u00e9 ", "value": ""},
    {"key": "Stra\u00dfe", "value": "x" * 200_000},
    {"key": "007", "value": "=1+1"},
    {"key": "sparse", "other": "\u65e5\u672c"},
]


@pytest.mark.parametrize("symmetric", [False, True])
def test_oui_gives_what_the_csv_module_reads(make_grid, symmetric):
    need(OUI.exists(), "ieee-data")
    expected = defaultdict(list)
    with OUI.open(newline="", encoding="utf-8") as file:
        for row in csv.DictReader(file):
            expected[row["Assignment"]].append(row)
    keys = [
        *random.Random(0).sample(sorted(expected), 500),
        "080030",
        *(f"Z{at:05d}" for at in range(100)),
    ]
    wanted = {key: expected.get(key, []) for key in keys}
    assert len(wanted["080030"]) > 1

    grid = make_grid(PAPER)
    info = grid.publisher.publish(OUI, "vendors", key="Assignment", symmetric=symmetric).info
    assert info.mode == ("sealed" if symmetric else "plain")
    assert grid.client.dataset("vendors").lookup_many(keys) == wanted
    grid.scripts[3] = LIE
    grid.stop(5)
    assert grid.client.dataset("vendors").lookup_many(keys) == wanted


@pytest.mark.parametrize("sealed", [False, True])
def test_keys_are_matched_and_rows_kept_as_written(grid, sealed):
    grid.publisher.publish(iter(AWKWARD), "awkward", key="key", sealed=sealed)
    found = grid.client.dataset("awkward").lookup_many(
        ["007", "7\t", "cafe\u0301", "STRASSE", "Stra\u00dfe", "sparse", "", "07", "k" * 100_000]
    )
    assert list(found.values()) == [
        [AWKWARD[0], AWKWARD[4]],
        [AWKWARD[1]],
        [AWKWARD[2]],
        [],
        [AWKWARD[3]],
        [AWKWARD[5]],
        [],
        [],
        [],
    ]
    grid.publisher.publish(AWKWARD, "awkward", key="key", sealed=sealed, ignore_case=True)
    table = grid.new_client().dataset("awkward")
    assert table.info().ignore_case
    assert table.lookup("STRASSE") == [AWKWARD[3]] and table.lookup("CAFE\u0301") == [AWKWARD[2]]


@pytest.mark.parametrize("dataset", ["table", "sealed-table"])
def test_absent_and_repeated_keys_look_like_any_others(grid, dataset):
    views = []
    for keys in (["00001", "00002"], ["absent", "absent"]):
        grid.reset()
        grid.client.dataset(dataset).lookup_many(keys, audit=True)
        views.append(
            sorted((n, asked[0].ByteSize()) for n, how, asked in grid.seen if how == "Answer")
        )
    assert views[0] == views[1] and len(views[0]) == 9


def test_each_kind_of_file_reaches_a_lookup(grid, tmp_path):
    (tmp_path / "a.tsv.gz").write_bytes(gzip.compress(b"id\tv\n01\tx\n02\ty\n"))
    (tmp_path / "a.jsonl").write_text('{"id": "01", "v": "x"}\n')
    (tmp_path / "a.csv").write_text("Export of today\n\n ID ;v\r\n01;x\r\n", encoding="utf-16")
    with sqlite3.connect(tmp_path / "a.db") as database:
        database.executescript("CREATE TABLE t (id, v); INSERT INTO t VALUES ('01', 'x')")
    database.close()
    for path in tmp_path.iterdir():
        grid.publisher.publish(path, "kinds", key="id")
        assert [list(row.values()) for row in grid.client.dataset("kinds").lookup("01")] == [
            ["01", "x"]
        ]
    (tmp_path / "list.txt").write_text("a.example\nb.example\n")
    grid.publisher.publish(tmp_path / "list.txt", "kinds")
    assert grid.client.dataset("kinds").lookup("a.example") == [{"key": "a.example"}]


def test_keys_that_other_releases_may_normalise_otherwise_are_pointed_out(grid):
    notes = grid.publisher.publish(
        [{"id": "\u00e9"}, {"id": "\U000e0fff"}], "novel", key="id"
    ).notes
    assert len(notes) == 1 and "newer than this Python" in notes[0]


def test_a_broken_table_publishes_nothing(grid, tmp_path):
    before = sorted(grid.data(1).glob("shares/*"))
    (tmp_path / "bad.csv").write_text("id,v\n1,a\n,b\n")
    with pytest.raises(InputError, match="line 3"):
        grid.publisher.publish(tmp_path / "bad.csv", "broken", key="id")
    assert "broken" not in [each.name for each in grid.client.datasets()]
    assert sorted(grid.data(1).glob("shares/*")) == before


def test_sorting_on_disk_keeps_every_row_and_their_order(tmp_path, monkeypatch):
    monkeypatch.setattr(spill, "_SORT_BYTES", 700)
    monkeypatch.setattr(spill, "BATCH_BYTES", 500)
    chance = np.random.default_rng(0)
    hashes = np.concatenate([chance.integers(0, 2**32, 3000), chance.integers(0, 3, 300)]).astype(
        np.uint32
    )
    chance.shuffle(hashes)
    rows, sorter = [b"%d" % at for at in range(len(hashes))], spill.Spill(tmp_path)
    for at in range(0, len(rows), 1000):
        sorter.add(hashes[at : at + 1000], rows[at : at + 1000])
    got = [
        pair for some, batch in sorter.sorted() for pair in zip(some.tolist(), batch, strict=True)
    ]
    sorter.close()
    assert got == sorted(zip(hashes.tolist(), rows, strict=True), key=lambda pair: pair[0])


def test_the_number_of_buckets_is_near_the_best():
    cells = np.random.default_rng(0).poisson(1, 1 << 20) * 100
    running = np.concatenate([[0], np.cumsum(cells)])

    def traffic(count):
        largest = np.diff(running[np.arange(count + 1) * len(cells) // count]).max()
        return sum(plan.traffic(PAPER, count, int(largest) + 72))

    best = min(map(traffic, range(1000, 20_000, 37)))
    assert traffic(buckets.choose(buckets.Spread.counted(cells), PAPER)) <= 1.03 * best


def test_progress_covers_reading_and_sealing(grid):
    seen = defaultdict(list)
    grid.publisher.publish(
        ROWS, "shown", key="id", sealed=True, progress=lambda s, *at: seen[s].append(at)
    )
    assert list(seen) == ["Reading", "Sealing and uploading"]
    assert all(steps[-1][0] == steps[-1][1] > 0 for steps in seen.values())
