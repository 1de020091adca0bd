"""Many keys in one pass, and a small file under a cover, from the TypeScript client."""

import random

import pytest

from starpir.scheme.params import Params
from starpir.v1 import storage_pb2 as pb
from support.grid import HANG, LIE, PAPER, Grid, Script
from support.node import ThrownError
from support.samples import FILES, blob

ROWS = [{"id": f"k{at}", "value": f"value {at}"} for at in range(12_000)]
KEYS = [f"k{at}" for at in random.Random(0).sample(range(13_000), 64)]
SIZES = [0, 700, 1024, 1025, 4096, 70_000]
UNEVEN = {f"{size:06d}": blob(size, size) for size in SIZES}


def rows_of(keys, rows=ROWS):
    return {key: rows[int(key[1:]) :][:1] for key in keys}


@pytest.fixture(scope="module")
def tables(project, tmp_path_factory):
    with Grid(tmp_path_factory.mktemp("batches") / "cluster", PAPER) as grid:
        grid.publisher.publish(ROWS, "plain", key="id", batch=64)
        grid.publisher.publish(ROWS, "sealed", key="id", batch=64, sealed=True)
        grid.publisher.publish(UNEVEN, "plain-files")
        grid.publisher.publish(UNEVEN, "sealed-files", sealed=True, list_sizes=True)
        grid.publisher.publish(UNEVEN, "unlisted-files", symmetric=True)
        yield grid


@pytest.fixture
def grid(tables):
    tables.reset()
    return tables


def shapes(grid):
    return [asked[0].shape for to, how, asked in grid.seen if (to, how) == (1, "Answer")]


def used(grid, dataset):
    return sum(each.used for each in grid.publisher.policy.usage(dataset=dataset))


@pytest.mark.parametrize("dataset", ["plain", "sealed"])
def test_any_three_nodes_may_fail_in_any_way(grid, call, dataset):
    grid.scripts = {2: LIE}
    found = call(dataset, "retrieveRows", KEYS, audit=True)
    assert (found["data"], found["report"]["lying"]) == (rows_of(KEYS), [2])
    (shape,) = shapes(grid)
    assert shape.groups > 1 and shape.seed and shape.tables < 6
    grid.scripts = {1: LIE, 5: LIE, 9: LIE}
    assert call(dataset, "lookupMany", KEYS) == rows_of(KEYS)
    grid.scripts = {1: HANG, 2: LIE, 3: HANG}
    assert call(dataset, "lookupMany", KEYS) == rows_of(KEYS)


def test_repeated_and_absent_keys_change_no_size(grid, call):
    views = []
    for keys in (KEYS, ["k1"] * len(KEYS), [f"k{20_000 + at}" for at in range(len(KEYS))]):
        grid.reset()
        before = used(grid, "sealed")
        found = call("sealed", "retrieveRows", keys, audit=True)
        assert found["data"] == rows_of(keys)
        sent = sorted((to, asked[0].ByteSize()) for to, how, asked in grid.seen if how == "Answer")
        views.append((sent, found["report"]["downloadedBytes"], used(grid, "sealed") - before))
    assert views[0] == views[1] == views[2] and views[0][2] == len(KEYS)


def test_an_error_in_any_group_fails_alike_though_all_but_one_are_empty(grid, call):
    errors = set()
    for group in (0, 1, -1):

        async def spoil(honest, requests, group=group):
            sums = requests[0].shape.tables * requests[0].shape.groups
            async for response in honest:
                data = bytearray(response.data)
                data[group * len(data) // sums] ^= 1
                yield pb.AnswerResponse(data=bytes(data))

        grid.scripts = {2: Script(answer=spoil)}
        with pytest.raises(ThrownError, match="do not verify") as thrown:
            call("plain", "lookupMany", ["k1"] * 64, t=4, b=0, r=0)
        errors.add(str(thrown.value))
    assert len(errors) == 1 and all(shape.seed for shape in shapes(grid))


def test_a_call_for_more_than_the_table_sweeps_it_and_shows_progress(grid, program):
    running = program("""
        import { Client } from "starpir";
        const [table, steps] = [Client.fromConfig(config).dataset("plain"), []];
        const keys = Array.from({ length: 13_000 }, (_, at) => `k${at}`);
        const progress = (...step) => steps.push(step);
        const { data, report } = await table.retrieveRows(keys, { audit: true, progress });
        const failing = { progress: () => { throw new Error("stop"); } };
        const thrown = await table.lookup("k1", failing).catch((error) => error.message);
        console.log(JSON.stringify([[...data.values()].flat(), steps, report, thrown]));
    """)
    rows, steps, report, thrown = running.hear()
    assert (rows, thrown) == (ROWS, "stop")
    assert [(shape.tables, shape.seed) for shape in shapes(grid)[:2]] == [(1, b"")] * 2
    assert steps == sorted(steps) and len(steps) > 18
    assert steps[0][0] < steps[0][1] and steps[-1] == [report["downloadedBytes"]] * 2


def test_a_grouped_answer_of_several_messages(grid, call):
    files = {f"{at:02d}": blob(at, 1 + at * 1500) for at in range(50)}
    grid.publisher.publish(files, "wide", sealed=True)
    found = call("wide", "retrieveMany", [*files, *files], audit=True)
    assert found["data"] == [content.hex() for content in files.values()] * 2
    assert [shape.groups for shape in shapes(grid)] == [50]
    assert found["report"]["downloadedBytes"] > 9 << 20


def test_a_dataset_that_is_masked_but_not_sealed_is_asked_without_groups(grid, call):
    assert call("unlisted-files", "getMany", ["000000"] * 30, audit=True) == [""] * 30
    assert [shape.batch for shape in shapes(grid)] == [30]


@pytest.mark.parametrize("dataset", ["plain-files", "sealed-files"])
def test_under_a_cover_the_nodes_learn_the_width_and_no_more(grid, call, dataset):
    seen = {}
    for name, content in UNEVEN.items():
        grid.reset()
        grid.scripts = {3: LIE}
        got = call(dataset, "retrieve", name, cover=1000, audit=True)
        report, (shape,) = got["report"], shapes(grid)
        assert (got["data"], report["lying"]) == (content.hex(), [3])
        view = (report["coverBytes"], report["coverItems"], shape.slot_bytes)
        seen.setdefault(view, []).append(len(content))
    assert list(seen.values()) == [SIZES[:3], SIZES[3:5], SIZES[5:]]
    assert [view[:2] for view in seen] == [(1024, 3), (4096, 5), (262_144, 6)]

    grid.reset()
    with pytest.raises(ThrownError, match="NotFoundError"):
        call(dataset, "get", "absent", cover=1000, audit=True)
    assert shapes(grid)[0].slot_bytes == next(iter(seen))[2]
    assert call(dataset, "sizes") == grid.client.dataset(dataset).sizes()


def test_the_configuration_gives_the_default_cover(grid, call):
    config = grid.folder / "client/covered.toml"
    config.write_text('cover = "1 KiB"')

    def cover(dataset, **options):
        report = call(dataset, "retrieve", "000700", config=config, **options)["report"]
        return report.get("coverBytes")

    assert (cover("plain-files"), cover("plain-files", cover=0)) == (1024, None)
    assert cover("unlisted-files") is None
    assert not call("unlisted-files", "info")["listsSizes"]
    assert call("plain", "lookup", "k1", config=config) == [ROWS[1]]
    with pytest.raises(ThrownError, match=r"InputError.*applies to files"):
        call("plain", "lookup", "k1", cover=1024)
    with pytest.raises(ThrownError, match=r"InputError.*number of bytes"):
        call("plain-files", "get", "000700", cover=-1)


@pytest.mark.parametrize("protocol", [0, 2], ids=["first release", "current"])
def test_a_call_is_charged_whole_or_not_at_all(call, make_grid, monkeypatch, protocol):
    monkeypatch.setattr("starpir_services.runtime.server.PROTOCOL", protocol)
    own = make_grid(Params(2, 1, 1, 0, 0), quota=300)
    own.publisher.publish({"a": b"a"}, "docs", symmetric=True)
    config = own.folder / "client/client.toml"
    with pytest.raises(ThrownError, match=r"QuotaError.*needs 400, and 300 of 300"):
        call("docs", "getMany", ["a"] * 400, config=config)
    assert used(own, "docs") == 0 and own.asked() == []
    assert call("docs", "getMany", ["a"] * 300, config=config) == [b"a".hex()] * 300
    assert used(own, "docs") == 300


def test_a_node_of_the_first_release_is_asked_what_it_knows(call, make_grid):
    own = make_grid(Params(3, 1, 1, 0, 0))
    own.start_process(3, first_release=True)
    own.publisher.publish(ROWS[:3000], "table", key="id", batch=64, sealed=True)
    own.publisher.publish(FILES, "docs")
    config = own.folder / "client/client.toml"
    assert call("table", "lookupMany", KEYS, config=config) == rows_of(KEYS, ROWS[:3000])
    got = call("docs", "retrieve", "short.txt", cover=64, config=config)
    assert (got["data"], got["report"].get("coverBytes")) == (b"hello".hex(), None)
    assert [shape.batch for shape in shapes(own)] == [len(KEYS), 1]
