"""Many keys in one pass."""

import os
import random

import numpy as np
import pytest

from starpir import QuotaError, UnavailableError, limits
from starpir.engine import planning
from starpir.engine.decoding import SlotDecoder
from starpir.formats import bucket, oprf, seal
from starpir.formats.shape import Shape
from starpir.scheme import layout
from starpir.scheme.decode import Progress
from starpir.scheme.params import Params
from starpir.scheme.query import Queries
from starpir.v1 import storage_pb2 as pb
from support.grid import HANG, LIE, PAPER, Grid, Puppet, Script
from support.raw import Raw, refusal
from support.samples import FILES

ROWS = [{"id": f"k{at}", "value": f"value {at}"} for at in range(12_000)]
KEYS = [f"k{at}" for at in random.Random(0).sample(range(13_000), 64)]
EXPECTED = {key: ROWS[int(key[1:]) :][:1] for key in KEYS}


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    with Grid(tmp_path_factory.mktemp("grouped") / "cluster", PAPER) as grid:
        grid.publisher.publish(ROWS, "plain", key="id", batch=64)
        grid.publisher.publish(ROWS, "sealed", key="id", batch=64, sealed=True)
        yield grid


@pytest.fixture
def own(tables):
    tables.reset()
    return tables


def shapes(grid, node=1):
    return [asked[0].shape for to, how, asked in grid.seen if (to, how) == (node, "Answer")]


def used(grid, dataset):
    return sum(each.used for each in grid.publisher.policy.usage(dataset=dataset))


@pytest.mark.parametrize("dataset", ["plain", "sealed"])
def test_any_three_nodes_may_fail_in_any_way(own, dataset):
    table = own.client.dataset(dataset)
    own.scripts = {2: LIE}
    found = table.retrieve_rows(KEYS, audit=True)
    assert (found.rows, found.report.lying) == (EXPECTED, [2])
    (shape,) = shapes(own)
    assert shape.groups > 1 and shape.seed and shape.tables < 6
    for scripts in ({1: LIE, 5: LIE, 9: LIE}, {1: HANG, 2: LIE, 3: HANG}):
        own.scripts = scripts
        assert table.lookup_many(KEYS) == table.lookup_many(KEYS, thrifty=True) == EXPECTED


@pytest.mark.parametrize("dataset", ["plain", "sealed"])
def test_repeated_and_absent_keys_change_no_size(own, dataset):
    views = []
    for keys in (KEYS, ["k1"] * len(KEYS), [f"absent {at}" for at in range(len(KEYS))]):
        own.reset()
        before = used(own, dataset)
        report = own.client.dataset(dataset).retrieve_rows(keys, audit=True).report
        sent = sorted((to, asked[0].ByteSize()) for to, how, asked in own.seen if how == "Answer")
        views.append((sent, report.downloaded_bytes, used(own, dataset) - before))
    assert views[0] == views[1] == views[2]
    assert views[0][2] == (len(KEYS) if dataset == "sealed" else 0)


@pytest.mark.parametrize("spare", [True, False])
def test_an_error_in_an_empty_group_has_the_effect_of_one_in_a_full_group(own, monkeypatch, spare):
    monkeypatch.setattr("secrets.SystemRandom.shuffle", lambda self, order: None)
    monkeypatch.setattr("starpir.engine.scheduler._LATE_SECONDS", 1e5)
    placements, place = [], planning.Plan.place

    def noting(*given):
        placements.append(place(*given))
        return placements[-1]

    monkeypatch.setattr(planning.Plan, "place", noting)
    views = []
    for empty in (True, False):

        async def spoil(honest, requests, empty=empty):
            shape, placed = placements[-1]
            group = next(at for at, slot in enumerate(placed) if (slot is None) == empty)
            async for response in honest:
                sums = np.frombuffer(response.data, np.uint8).reshape(shape.sums, -1).copy()
                sums[group, -1] ^= 1
                yield pb.AnswerResponse(data=sums.tobytes())

        own.reset()
        own.scripts = {2: Script(answer=spoil)}
        trust = {} if spare else {"t": 4, "b": 0, "r": 0}
        try:
            table = own.new_client().dataset("plain")
            outcome = table.lookup_many(KEYS, thrifty=True, **trust) == EXPECTED
        except UnavailableError as error:
            outcome = str(error)
        views.append((outcome, own.asked()))
    assert views[0] == views[1]
    assert (views[0][0] is True, len(views[0][1])) == ((True, 7) if spare else (False, 9))


def sweep(raw):
    """Aims at every slot at once."""
    manifest = raw.manifest
    raw.shape = Shape(manifest.params, 1, manifest.slot_bytes, manifest.slot_count)
    slots = list(range(manifest.slot_count))
    queries = Queries(manifest.params, len(slots), slots, groups=len(slots))
    raw.use({node: queries.for_node(node).tobytes() for node in raw.nodes})
    return slots


def test_credits_open_as_many_keys_though_every_bucket_is_fetched(grid):
    raw = Raw(grid, "sealed-table")
    slots, manifest, before = sweep(raw), raw.manifest, used(grid, "sealed-table")
    blinding = oprf.Blinding(manifest.version, "00001", "00002", "00003")
    keys = blinding.item_keys(raw.buy(blinding.elements).evaluations, manifest.seal.public_key)
    assert used(grid, "sealed-table") - before == 3

    out = np.empty((len(slots), manifest.params.padded_bytes(manifest.slot_bytes)), np.uint8)
    decoder = SlotDecoder(grid.description.publisher_key, manifest.version, raw.shape, slots, out)
    decoder.add_new({node: raw.answer(node) for node in raw.nodes})
    assert decoder.step() is Progress.DONE
    entries = [entry for slot in decoder.slots.values() for entry in bucket.unpack(slot.content)]
    opened = [bucket.cell(row, 0) for key in keys for row in seal.open_rows(key, entries)]
    assert len(entries) > 400 and opened == ["00001", "00002", "00003"]
    assert refusal(lambda: raw.buy([]))[0].name == "INVALID_ARGUMENT"


def test_a_dataset_that_is_not_sealed_sells_no_groups(grid):
    raw = Raw(grid, "masked")
    sweep(raw)
    for call in (raw.buy, lambda: raw.answer(1)):
        assert "each group would give away" in refusal(call)[1]
    assert grid.client.dataset("masked").get_many(["long.bin"] * 30) == [FILES["long.bin"]] * 30


def test_the_ticket_and_the_mask_cover_the_seed(own):
    raw = Raw(own, "sealed", batch=3)
    element = oprf.Blinding(raw.manifest.version, "k1").elements
    raw.use(dict.fromkeys(raw.nodes, bytes(raw.shape.query_bytes(raw.manifest.slot_count))))
    masks = []
    for _ in range(2):
        raw.shape = Shape(PAPER, 3, raw.manifest.slot_bytes, 5, os.urandom(32))
        if masks:
            assert "another shape" in refusal(lambda: raw.answer(1))[1]
        raw.buy(element)
        masks.append(raw.answer(1))
    assert masks[0].any() and not np.array_equal(*masks)


@pytest.mark.parametrize("dataset", ["plain", "sealed"])
def test_a_call_for_more_than_the_table_sweeps_it(own, monkeypatch, dataset):
    monkeypatch.setattr(limits, "MAX_TICKET_ITEMS", 700)
    table, keys = own.client.dataset(dataset), [f"k{at % 1500}" for at in range(2000)]
    info = table.info()
    monkeypatch.setattr(layout, "_TABLES", ())
    found = table.retrieve_rows(keys, audit=True)
    assert found.rows == {row["id"]: [row] for row in ROWS[:1500]}
    assert [(shape.tables, shape.seed) for shape in shapes(own)] == [(1, b"")] * 3
    assert found.report.downloaded_bytes <= 9 * (info.slots + 2) * (info.slot_bytes + 3) / 2


@pytest.mark.parametrize(("files", "sealed"), [(1, True), (2, True), (2, False)])
def test_a_sweep_of_fewer_slots_than_requests(own, monkeypatch, files, sealed):
    monkeypatch.setattr(limits, "MAX_TICKET_ITEMS", 16)
    own.publisher.publish({f"{at}": b"x" for at in range(files)}, "tiny", sealed=sealed)
    assert own.new_client().dataset("tiny").get_many(["0"] * 40, audit=True) == [b"x"] * 40
    assert [shape.groups for shape in shapes(own)] == [2, 2, 2]


def test_an_answer_of_several_chunks_through_partitions(make_grid):
    grid = make_grid(Params(3, 1, 1, 0, 0))
    grid.lay_out(2, "partitions")
    files = {f"{at:03d}": random.Random(at).randbytes(1 + at * 331) for at in range(160)}
    grid.publisher.publish(files, "docs", sealed=True, list_sizes=True)
    docs, names = grid.client.dataset("docs"), [*files, *files]
    assert docs.get_many(names) == [files[name] for name in names]
    assert docs.get("003", cover=1024) == files["003"]
    assert [(shape.groups, bool(shape.slot_bytes)) for shape in shapes(grid)] == [
        (160, False),
        (1, True),
    ]
    grid.publisher.publish(ROWS, "table", key="id", batch=64)
    grid.reset()
    assert grid.client.dataset("table").lookup_many(KEYS) == EXPECTED
    assert shapes(grid)[0].seed


@pytest.mark.parametrize("protocol", [0, 2], ids=["first release", "current"])
def test_a_call_is_charged_whole_or_not_at_all(make_grid, monkeypatch, protocol):
    monkeypatch.setattr("starpir_services.runtime.server.PROTOCOL", protocol)
    grid = make_grid(quota=300)
    grid.publisher.publish({"a": b"a"}, "docs", symmetric=True)
    docs = grid.client.dataset("docs")
    with pytest.raises(QuotaError, match="needs 400, and 300 of 300"):
        docs.get_many(["a"] * 400)
    assert used(grid, "docs") == 0 and grid.asked() == []
    assert docs.get_many(["a"] * 300) == [b"a"] * 300
    assert used(grid, "docs") == 300


def test_a_node_that_claims_to_be_old_gets_the_same_requests_for_any_keys(own, monkeypatch, caplog):
    honest = Puppet.GetStatus

    async def status(self, request, context):
        response = await honest(self, request, context)
        response.status.protocol *= self.number != 4
        return response

    monkeypatch.setattr(Puppet, "GetStatus", status)
    with own.down(4):
        pass
    try:
        for keys in (KEYS, KEYS[:1] * len(KEYS)):
            own.reset()
            found = own.new_client().dataset("plain").lookup_many(keys, audit=True)
            assert found == {key: EXPECTED[key] for key in keys}
            assert [(shape.batch, shape.groups) for shape in shapes(own)] == [(len(KEYS), 0)]
        assert "earlier release runs on node 4" in caplog.text
    finally:
        monkeypatch.undo()
        with own.down(4):
            pass


def test_a_node_of_the_first_release_is_asked_what_it_knows(make_grid):
    grid = make_grid(Params(3, 1, 1, 0, 0))
    grid.start_process(3, first_release=True)
    grid.publisher.publish(ROWS[:3000], "table", key="id", batch=64, sealed=True)
    grid.publisher.publish(FILES, "docs")
    found = grid.client.dataset("table").lookup_many(KEYS)
    assert found == {key: rows if int(key[1:]) < 3000 else [] for key, rows in EXPECTED.items()}
    got = grid.client.dataset("docs").retrieve("short.txt", cover=64)
    assert (got.data, got.report.cover_bytes) == (b"hello", None)

    raw = Raw(grid, "docs")
    sweep(raw)
    assert refusal(lambda: raw.answer(3))[0].name == "INVALID_ARGUMENT"


def test_every_layout_is_within_the_limits_and_never_dearer():
    chance = random.Random(0)
    for _ in range(150):
        params = chance.choice([PAPER, Params(14, 4, 2, 1, 1), Params(3, 1, 1, 0, 1)])
        slots, items = (round(2 ** chance.uniform(0, top)) for top in (18, 15))
        size = round(2 ** chance.uniform(7, 22))
        chosen = layout.cheapest(params, slots, size, items)
        assert sum(each.items for each in chosen) == items
        for each in chosen:
            seed = bytes(32 * (each.groups > 1 and each.first is None))
            Shape(params, each.tables, size, each.groups, seed)
            assert 1 <= each.items <= limits.MAX_TICKET_ITEMS
        if chosen[0].first is not None:
            assert sum(each.groups for each in chosen) >= slots
        plain = layout.ungrouped(params, slots, items)
        moved, before = (sum(layout.traffic(params, slots, size, way)) for way in (chosen, plain))
        assert moved <= before + 1000 * items
