import asyncio
import logging
import subprocess
import sys
import unicodedata
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from fractions import Fraction
from pathlib import Path

import pytest

import starpir
from starpir import AsyncClient, InputError, NotFoundError, limits
from starpir.scheme import plan
from starpir.scheme.params import Params
from starpir.transport import answers
from support.grid import LIE, PAPER
from support.samples import FILES, blob
from support.tools import need

MODES = ["plain", "masked", "sealed"]


@pytest.mark.parametrize("dataset", MODES)
def test_every_file_comes_back(grid, dataset):
    docs = grid.client.dataset(dataset)
    assert docs.names() == sorted(FILES)
    assert {name: docs.get(name) for name in FILES} == FILES


@pytest.mark.parametrize("dataset", MODES)
def test_a_batch_is_one_request_to_each_node(grid, dataset):
    names = [*FILES, "short.txt"]
    assert grid.client.dataset(dataset).get_many(names, audit=True) == [
        FILES[name] for name in names
    ]
    assert grid.asked() == list(range(1, 10))


def test_a_batch_over_the_limit_is_split(grid):
    names = ["short.txt", "empty"] * (limits.MAX_BATCH // 2 + 1)
    assert grid.client.dataset("masked").get_many(names, audit=True) == [
        FILES[name] for name in names
    ]
    assert len(grid.asked()) == 18
    assert grid.client.dataset("plain").get_many([]) == []


@pytest.mark.parametrize("dataset", MODES)
def test_an_absent_name_looks_like_any_other_to_the_nodes(grid, dataset):
    def sizes():
        return sorted(
            (node, len(asked[0].query)) for node, how, asked in grid.seen if how == "Answer"
        )

    grid.client.dataset(dataset).get("empty", audit=True)
    present = sizes()
    grid.reset()
    with pytest.raises(NotFoundError) as caught:
        grid.client.dataset(dataset).get("my-secret-interest", audit=True)
    assert sizes() == present
    assert "my-secret-interest" not in str(caught.value)


def test_a_name_is_found_in_either_unicode_form(grid):
    name = "guide/deep/caf\u00e9 \u65e5\u672c.bin"
    assert grid.client.dataset("sealed").get(unicodedata.normalize("NFD", name)) == FILES[name]


def test_two_requests_for_one_item_share_no_randomness(grid):
    for _ in range(2):
        grid.client.dataset("masked").get("empty", audit=True)
    firsts = [asked[0] for _, how, asked in grid.seen if how == "Answer"]
    assert len({each.salt for each in firsts}) == len({each.query for each in firsts}) == 18


@pytest.mark.parametrize(
    ("params", "shape", "rate"),
    [(PAPER, (2, 1, 2), Fraction(1, 4)), (Params(14, 4, 2, 1, 1), (6, 3, 2), Fraction(6, 13))],
)
def test_the_rate_of_real_answers_is_the_papers(make_grid, params, shape, rate):
    grid = make_grid(params)
    grid.publisher.publish(FILES, "docs", symmetric=True)
    grid.stop(2)
    grid.scripts[7] = LIE
    got = grid.client.dataset("docs").retrieve("long.bin", audit=True)
    assert (params.rho, params.L, params.S) == shape
    assert (got.data, got.report.lying, got.report.silent) == (FILES["long.bin"], [7], [2])
    assert got.report.rate == pytest.approx(rate, abs=1e-12)


@pytest.mark.parametrize(
    "params", [Params(2, 1, 1, 0, 0), Params(11, 5, 1, 1, 1), Params(7, 2, 2, 1, 0)], ids=str
)
def test_other_parameters(make_grid, params):
    grid = make_grid(params)
    grid.publisher.publish(FILES, "docs", sealed=True)
    assert grid.client.dataset("docs").get_many(FILES) == list(FILES.values())


@pytest.mark.parametrize("mode", [{}, {"sealed": True}])
def test_an_item_of_many_chunks_goes_through_the_spool(grid, tmp_path, monkeypatch, mode):
    monkeypatch.setattr(answers, "_IN_MEMORY_BYTES", 1)
    files = {"big": blob(9, 5_300_001), "small": b"x"}
    grid.publisher.publish(files, "big", **mode)
    grid.scripts[1] = LIE
    for name, content in files.items():
        grid.client.dataset("big").retrieve(name).save(tmp_path / name)
        assert (tmp_path / name).read_bytes() == content
    assert sorted(path.name for path in tmp_path.iterdir()) == ["big", "small"]


def test_a_query_of_many_messages(make_grid):
    grid = make_grid(Params(3, 1, 1, 0, 0))
    grid.publisher.publish({f"{at:04d}": b"%d" % at for at in range(3000)}, "many", symmetric=True)
    wanted = range(0, 3000, 12)
    got = grid.client.dataset("many").get_many(f"{at:04d}" for at in wanted)
    assert got == [b"%d" % at for at in wanted]
    assert all(len(asked) == 2 for _, how, asked in grid.seen if how == "Answer")


def test_thrifty_asks_just_enough(grid):
    report = grid.new_client().dataset("masked").retrieve("long.bin", thrifty=True).report
    assert len(grid.asked()) == PAPER.K
    assert report.rate == pytest.approx(1 / 3)
    assert report.lying == report.suspect == report.silent == []


@pytest.mark.parametrize("option", ["audit", "thrifty"])
def test_plan_predicts_the_payload(grid, option):
    grid.publisher.publish({f"{at}": blob(at, 1 << 20) for at in range(3)}, "mib")
    report = grid.new_client().dataset("mib").retrieve("1", **{option: True}).report
    nodes = 9 if option == "audit" else 6
    up, down = plan.traffic(PAPER, 3, (1 << 20) + 72)
    assert (report.uploaded_bytes, report.downloaded_bytes) == (nodes * up, nodes * down)


@pytest.mark.parametrize(
    "trust", [{"t": 2}, {"t": 5, "b": 0, "r": 0}, {"b": 0, "r": 0}, {"b": 2, "r": 0}]
)
def test_trust_per_request(grid, trust):
    got = grid.client.dataset("plain").retrieve("long.bin", audit=True, **trust)
    params = Params(**asdict(PAPER) | trust)
    assert got.data == FILES["long.bin"]
    assert got.report.rate == pytest.approx(params.rho / 9)


def test_trust_has_bounds(grid, tmp_path):
    with pytest.raises(InputError, match="publisher fixed t=1"):
        grid.client.dataset("masked").get("empty", t=2)
    with pytest.raises(InputError, match=r"n > k\+t\+2b\+r-1"):
        grid.client.dataset("plain").get("empty", t=3)
    config = grid.folder / "client" / "strict.toml"
    config.write_text("min_t = 2\n")
    with starpir.Client.from_config(config) as strict:
        with pytest.raises(InputError, match="floor of 2"):
            strict.dataset("plain").get("empty", t=1)
        with pytest.raises(InputError, match="floor is 2"):
            strict.dataset("masked").get("empty")
        assert grid.asked() == []
        strict.dataset("plain").get("empty")
    assert {asked[0].shape.t for _, how, asked in grid.seen if how == "Answer"} == {2}


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda c: c.dataset("nothing").get("a"), NotFoundError, "no dataset"),
        (lambda c: c.dataset("../x"), InputError, "cannot name"),
        (lambda c: c.dataset("table").get("a"), InputError, "Use lookup"),
        (lambda c: c.dataset("table").names(), InputError, "Use lookup"),
        (lambda c: c.dataset("plain").lookup("a"), InputError, "Use get"),
        (lambda c: c.dataset("plain").get_many("empty"), InputError, "list"),
        (lambda c: c.dataset("plain").get(7), InputError, "strings"),
        (lambda c: c.dataset("table").lookup("\udc80"), InputError, "Unicode"),
        (lambda c: c.dataset("plain").get("empty", timeout=float("nan")), InputError, "timeout"),
        (
            lambda c: c.dataset("plain").get("empty", audit=True, thrifty=True),
            InputError,
            "Choose one",
        ),
        (lambda c: c.dataset("plain").get("empty", t="2"), InputError, "whole numbers"),
        (lambda c: c.dataset("plain").get("empty", progress=5), InputError, "function"),
        (lambda c: c.dataset("plain").get("empty", adit=True), InputError, "no option"),
    ],
)
def test_mistakes_are_explained(grid, call, error, words):
    with pytest.raises(error, match=words):
        call(grid.client)


def test_a_client_serves_many_threads(grid):
    names = list(FILES) * 8
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(grid.client.dataset("sealed").get, names)) == [
            FILES[name] for name in names
        ]


def test_both_clients_work_inside_a_running_loop(grid):
    async def main():
        async with AsyncClient.from_config(grid.folder / "client/client.toml") as client:
            docs, table = client.dataset("masked"), client.dataset("sealed-table")
            got = await asyncio.gather(docs.get("short.txt"), table.lookup("00007"), docs.names())
        return got, grid.client.dataset("plain").get("short.txt")

    row = {"id": "00007", "secret": "secret value number 7"}
    assert asyncio.run(main()) == ([b"hello", [row], sorted(FILES)], b"hello")


def test_a_warm_client_reuses_its_manifest_and_reports_progress(grid):
    docs, seen = grid.new_client().dataset("plain"), []
    docs.get("empty", audit=True)
    grid.reset()
    docs.get("long.bin", progress=lambda *pair: seen.append(pair))
    assert {how for _, how, _ in grid.seen} == {"Answer"}
    assert len(seen) > PAPER.K and seen == sorted(seen) and seen[-1][0] == seen[-1][1]


def test_a_closed_client_says_so(grid):
    client = grid.new_client()
    client.close()
    with pytest.raises(InputError, match="closed"):
        client.datasets()


def test_no_log_holds_the_item_or_the_query(grid, caplog):
    caplog.set_level(logging.DEBUG, "starpir")
    grid.skew[4] = 1000
    grid.client.dataset("sealed").get("guide/intro.md", audit=True)
    logged = repr([vars(record) for record in caplog.records])
    first = next(asked[0] for number, how, asked in grid.seen if (number, how) == (4, "Answer"))
    assert "ticket expired" in logged
    for secret in ("intro", first.query.hex(), first.salt.hex(), repr(first.salt)[2:20]):
        assert secret not in logged


def test_importing_the_sdk_loads_neither_galois_nor_server_code():
    code = "import sys; from starpir import *; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "grpc" in loaded
    assert not {"galois", "numba", "starpir_services", "typer", "prometheus_client"} & set(loaded)


def test_unicode_data_with_a_liar_and_a_dead_node(make_grid):
    source = Path("/usr/share/unicode")
    need((source / "UnicodeData.txt").exists(), "unicode-data")
    grid = make_grid(PAPER)
    published = grid.publisher.publish(source, "unicode", symmetric=True, list_sizes=True)
    files = {
        path.relative_to(source).as_posix(): path for path in source.rglob("*") if path.is_file()
    }
    stored = sum(
        path.stat().st_size for path in grid.folder.glob("node-*/data/**/*") if path.is_file()
    )
    assert stored <= 1.05 * 9 / 4 * sum(path.stat().st_size for path in files.values())
    assert any("BidiTest.txt" in note for note in published.notes)

    grid.scripts[3] = LIE
    grid.stop(5)
    dataset = grid.client.dataset("unicode")
    assert dataset.names() == sorted(files)
    for name, path in files.items():
        got = dataset.retrieve(name, audit=True, cover=0 if name == "ReadMe.txt" else 16_384)
        assert got.data == path.read_bytes()
        assert (got.report.lying, got.report.silent) == ([3], [5])
