"""Data that a release stored keeps opening.

`format-1` is a three-node cluster at k=2 as it was left on disk, less its keys. Never change it.
Its ledger is a SQLite dump. `format-2` holds the nodes' data of such a cluster with typed tables,
and `format-3` that of updated datasets, as `make_sample.py` wrote it. Never change those either.
"""

import hashlib
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from starpir import DeniedError, NotFoundError
from starpir.config.description import Description
from starpir.config.party import ClientConfig
from starpir.config.serials import Serials
from starpir.formats import tags
from starpir.formats.shape import Shape
from starpir.formats.ticket import Ticket
from starpir.scheme.params import Params
from starpir_services.beacon import ledger, masks
from starpir_services.beacon.config import BeaconConfig
from starpir_services.cluster.ceremony import OperatorCard
from starpir_services.cluster.local import free_ports
from starpir_services.publisher.config import PublisherConfig
from starpir_services.runtime.keys import BeaconSecret
from starpir_services.storage import sharefile
from starpir_services.storage.config import NodeConfig
from support.grid import PAPER
from support.stored import TYPED, UPDATED, copy_shares, init, known_secret

SAMPLE = Path(__file__).parent / "format-1"
FILES = {"a.txt": b"first", "dir/\u00e9": b"second " * 20, "empty": b""}
ROWS = [{"id": "007", "v": "x"}, {"id": "Stra\u00dfe"}, {"id": "007", "v": "y"}]


def test_settings_and_state(tmp_path):
    description = Description.load(SAMPLE / "cluster.toml")
    assert description.params == Params(3, 2, 1, 0, 0)
    assert OperatorCard.load(SAMPLE / "node-2/operator.toml").root == description.nodes[1].root
    assert NodeConfig.load(SAMPLE / "node-2/node.toml").listen == description.nodes[1].address
    assert BeaconConfig.load(SAMPLE / "beacon/beacon.toml").quota == 50
    assert ClientConfig.load(SAMPLE / "client/client.toml").min_t == 1
    state = PublisherConfig.load(SAMPLE / "publisher/publisher.toml").state
    assert Serials(state, description.owner.publisher_key).floor("deleted") == 2
    (tmp_path / "secret").write_text(
        f"starpir-secret-1:{hashlib.sha256(b'BeaconSecret').hexdigest()}\n"
    )
    assert BeaconSecret.load(tmp_path / "secret").wrap_key == description.beacon.wrap_key


def test_shares_manifests_and_the_ledger(make_grid, tmp_path, monkeypatch):
    monkeypatch.setattr(ledger, "USAGE_SECONDS", 1 << 40)
    folder = tmp_path / "cluster"
    with free_ports() as port:
        init(folder, port)
        copy_shares(SAMPLE, folder)
        (folder / "beacon/data").mkdir()
        with closing(sqlite3.connect(folder / "beacon/data/ledger.sqlite")) as database:
            database.executescript((SAMPLE / "beacon/ledger.sql").read_text())
        grid = make_grid(Params(3, 2, 1, 0, 0), folder)

        policy = grid.publisher.policy
        assert [(each.dataset, each.used, each.quota) for each in policy.usage()] == [
            ("sealed", 1, 7)
        ]
        assert policy.readers("sealed") == ["client"]
        with pytest.raises(DeniedError, match="revoked"):
            grid.new_client("eve").datasets()
        for name in ("plain", "masked", "sealed"):
            assert grid.client.dataset(name).get_many(FILES) == list(FILES.values())
        assert grid.client.dataset("rows").lookup("STRASSE") == [ROWS[1]]
        assert grid.client.dataset("sealed-rows").lookup("007") == ROWS[::2]
        assert grid.publisher.export("sealed-rows", tmp_path / "rows.jsonl").items == 3
        with pytest.raises(NotFoundError, match="deleted"):
            grid.client.dataset("deleted").names()
    assert sum(sum(sharefile.check(path)) > 0 for path in SAMPLE.glob("*/data/shares/*")) == 15


def test_typed_tables(make_grid, tmp_path):
    folder, sample = tmp_path / "cluster", SAMPLE.with_name("format-2")
    with free_ports() as port:
        init(folder, port)
        copy_shares(sample, folder)
        grid = make_grid(Params(3, 2, 1, 0, 0), folder)
        for name, (rows, _, answers) in TYPED.items():
            expected = {key: [rows[at] for at in found] for key, found in answers.items()}
            for dataset in (name, f"sealed-{name}"):
                assert grid.client.dataset(dataset).lookup_many(answers) == expected
                assert grid.publisher.export(dataset, tmp_path / "rows.jsonl").items == len(rows)
    assert sum(sum(sharefile.check(path)) > 0 for path in sample.glob("*/data/shares/*")) == 12


def read(grid, name, wanted):
    dataset = grid.client.dataset(name)
    if dataset.info().kind == "table":
        return dataset.lookup_many(wanted)
    return dict(zip(dataset.names(), dataset.get_many(dataset.names()), strict=True))


def test_updated_datasets_open_and_go_on(make_grid, tmp_path):
    folder, sample = tmp_path / "cluster", SAMPLE.with_name("format-3")
    with free_ports() as port:
        init(folder, port)
        copy_shares(sample, folder)
        shutil.copytree(sample / "publisher/state", folder / "publisher/state", dirs_exist_ok=True)
        grid = make_grid(Params(3, 2, 1, 0, 0), folder)
        for name, (source, _, _, held) in UPDATED.items():
            for dataset in (name, f"sealed-{name}"):
                assert read(grid, dataset, held) == held
                done = grid.publisher.update(dataset, put=source)
                assert (done.added, done.changed, done.info.serial) == (1, 1, 6)
                assert done.full_publish is None
    assert sum(sum(sharefile.check(path)) > 0 for path in sample.glob("*/data/shares/*")) == 24


def test_what_the_first_release_published_is_updated(make_grid, tmp_path):
    folder, rows = (
        tmp_path / "cluster",
        {"007": ROWS[::2], "Stra\u00dfe": [], "new": [{"id": "new"}]},
    )
    with free_ports() as port:
        init(folder, port)
        copy_shares(SAMPLE, folder)
        grid = make_grid(Params(3, 2, 1, 0, 0), folder)
        for name in ("plain", "masked", "sealed"):
            done = grid.publisher.update(name, put={"a.txt": b"other"})
            assert (done.changed, done.items, done.full_publish) == (1, 3, None)
            assert read(grid, name, ()) == FILES | {"a.txt": b"other"}
        for name in ("rows", "sealed-rows"):
            assert not grid.publisher.update(name, ROWS).committed
            done = grid.publisher.update(name, put=rows["new"], remove=["Stra\u00dfe"])
            assert (done.added, done.removed, done.items, done.full_publish) == (1, 1, 3, None)
            assert read(grid, name, rows) == rows


def test_masks_are_derived_as_before():
    ticket = Ticket("a", bytes(16), Shape(PAPER, 1, 200_000), (bytes(32),) * 9, 0, 0)
    key = known_secret(BeaconSecret).derive(tags.MASK, ticket.answer_digest())
    mask = masks.chunk_masks(key, 1, 4, 100_000, [1, 3])[1]
    assert hashlib.sha256(mask).hexdigest()[:32] == "dbff81b4e8cdd2a1a2ac58eb69aa57c5"
