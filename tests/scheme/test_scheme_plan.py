"""`starpir plan` and the sizes behind it."""

import json

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from starpir.errors import InputError
from starpir.formats import slot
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
        (f"{NINE} --records 0 --record-size 1", "records, not 0"),
        (f"{NINE} --records 1 --record-size -1", "bytes, not -1"),
        (f"{NINE} -k 1 --records 16000000 --record-size 1", "64 MiB"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        run(arguments)
