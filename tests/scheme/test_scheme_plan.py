"""`starpir plan` and the sizes behind it."""

import json

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from starpir.errors import InputError
from starpir.formats import bucket, slot
from starpir.scheme.params import Params
from starpir.scheme.plan import SLOT_OVERHEAD, traffic
from starpir.scheme.query import Queries
from starpir_services.cli.plan import plan
from support.scheme import fast_answers, fast_shares

NINE = "--nodes 9 -t 1 -b 1 -r 1"


def run(arguments):
    app = typer.Typer()
    app.command()(plan)
    return CliRunner().invoke(app, arguments, catch_exceptions=False).stdout


def test_traffic_is_the_size_of_real_queries_and_answers():
    p = Params(14, 4, 2, 1, 1)
    sent = [Queries(p, 5, [0]).for_node(1)] * p.n
    answers = fast_answers(sent, fast_shares(p, np.zeros((5, p.padded_bytes(1001)), np.uint8)))
    assert traffic(p, 5, 1001) == (sent[0].nbytes, answers[0].nbytes)
    assert SLOT_OVERHEAD == slot.OVERHEAD


def test_every_feasible_k_is_listed():
    result = json.loads(run(f"{NINE} --records 1000 --record-size 1048576 --json"))
    assert [choice["k"] for choice in result["choices"]] == [1, 2, 3, 4, 5]
    assert result["recommended"]["k"] == 3
    expected = {
        "rate": 1 / 4,
        "thrifty_rate": 1 / 3,
        "storage_overhead": 9 / 4,
        "share_bytes": 1000 * 262162,
        "upload_bytes": 9 * 2000,
        "download_bytes": 9 * 2 * 262162,
        "thrifty_upload_bytes": 6 * 2000,
        "thrifty_download_bytes": 6 * 2 * 262162,
    }
    assert expected.items() <= result["choices"][3].items()


@pytest.mark.parametrize(("faults", "rate"), [("-b 2 -r 0", "1/3"), ("-b 0 -r 2", "3/5")])
def test_the_rates_of_the_papers_comparison(faults, rate):
    assert rate in run(f"--nodes 12 -k 2 -t 3 {faults}").split()


@pytest.mark.parametrize(
    "arguments",
    [
        f"{NINE} --rows 5000000 --row-size 100 --batch 1024 --sealed",
        "--nodes 255 -k 101 -t 1 -b 0 -r 0 --records 1000 --record-size 1000000000",
    ],
)
def test_the_table_fits_80_columns_without_folding(arguments):
    heading, _, rest = run(arguments).partition("\n\u2500")
    rule, *rows = rest.partition("\n\n")[0].splitlines()
    assert heading.splitlines()[1].split()[:3] == ["k", "L", "S"] and len(rule) < 80
    assert {len(row.split()) for row in rows} == {13}


@pytest.mark.parametrize(("batch", "mode"), [(1, ""), (1024, ""), (1, "--sealed")])
def test_a_table_is_planned_within_a_tenth(grid, tmp_path, monkeypatch, batch, mode):
    # The fullest bucket varies by a few percent with the salt.
    hasher = bucket.hasher
    monkeypatch.setattr(bucket, "hasher", lambda salt: hasher(bytes(16)))
    count, source = 5000 if mode else 60_000, tmp_path / "rows.csv"
    source.write_text("id,value\n" + "".join(f"{at:08},{at:091}\n" for at in range(count)))
    grid.publisher.publish(source, "planned", key="id", batch=batch, sealed=bool(mode))
    table = grid.new_client().dataset("planned")
    report = table.retrieve_rows([f"{at:08}" for at in range(batch)], audit=True).report
    for data in (f"--rows {count} --row-size 100", f"{source} --key id"):
        told = json.loads(run(f"{NINE} -k 4 {data} --batch {batch} {mode} --json"))["recommended"]
        assert told["upload_bytes"] + told["download_bytes"] == pytest.approx(
            report.uploaded_bytes + report.downloaded_bytes, rel=0.1
        )


def test_a_folder_is_planned_by_its_largest_file_and_its_total(tmp_path):
    for name, size in (("a", 928), ("b", 128)):
        (tmp_path / name).write_bytes(bytes(size))
    told = json.loads(run(f"{NINE} -k 4 {tmp_path} --json"))["recommended"]
    assert (told["slots"], told["download_bytes"], told["share_bytes"]) == (2, 9 * 2 * 250, 300)


def test_choices_past_the_query_limit_are_marked():
    text = run(f"{NINE} --records 16000000 --record-size 100")
    assert [word for word in text.split() if word.endswith("!")] == ["1!", "5!", "!"]
    assert "Recommended: k = 3" in text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--nodes 4 -t 1 -b 1 -r 1", r"\(5,1,1,1,1\)"),
        (f"{NINE} -k 6", r"\(9,5,1,1,1\)"),
        (f"{NINE} -k 0", "k is 0"),
        (f"{NINE} --records 5", "together"),
        (f"{NINE} --row-size 5", "together"),
        (f"{NINE} --rows 0 --row-size 5", "rows, not 0"),
        (f"{NINE} --rows 5 --row-size 0", "bytes, not 0"),
        (f"{NINE} --rows 5 --row-size 5 --batch 0", "files, not 0"),
        (f"{NINE} --rows 5 --row-size 5 .", "Give one of them"),
        (f"{NINE} --rows 5 --row-size 5 --key id", "need a table"),
        (f"{NINE} --batch 5", "need data"),
        (f"{NINE} --records 0 --record-size 1", "records, not 0"),
        (f"{NINE} --records 1 --record-size -1", "bytes, not -1"),
        (f"{NINE} -k 1 --records 16000000 --record-size 1", "64 MiB"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        run(arguments)
