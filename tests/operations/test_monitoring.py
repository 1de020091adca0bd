"""`status` tells the truth to every party, and servers log what needs a person."""

import contextlib
import json
import logging
import sqlite3

import grpc
import pytest

from starpir.formats import oprf
from starpir_services.beacon import custody
from starpir_services.cluster import ceremony
from support.commands import as_party, run
from support.grid import LIE, eventually
from support.raw import Raw, refusal
from support.samples import FILES


@pytest.fixture
def cluster(make_grid):
    grid = make_grid(quota=5)
    grid.files = grid.publisher.publish(FILES, "files", sealed=True)
    return grid


def logged(caplog, message):
    return [
        (record.levelno, record.fields) for record in caplog.records if record.message == message
    ]


def test_the_owner_probes_every_kind_of_dataset_and_finds_a_liar(grid):
    owner, usage = as_party(grid, "publisher"), grid.publisher.policy.usage()
    grid.scripts[3] = LIE
    shown = json.loads(owner("status", "--probe", "--json", code=3).stdout)
    lying = {probe["dataset"]: (probe["report"] or {}).get("lying") for probe in shown["probes"]}
    assert all(lying[name] == [3] for name in ("plain", "masked", "sealed", "sealed-table"))
    assert grid.publisher.policy.usage() == usage


def test_the_publishers_certificate_buys_no_key(grid):
    raw = Raw(grid, "sealed", "publisher")
    blinded = oprf.Blinding(raw.manifest.version, "empty").elements
    assert refusal(lambda: raw.buy(blinded))[0] is grpc.StatusCode.INVALID_ARGUMENT
    assert not raw.buy().evaluations


def test_a_probe_that_did_not_run_fails(cluster):
    cluster.publisher.policy.set_readers("files", ["another"])
    client = as_party(cluster, "client")
    client("status", "--check")
    shown = client("status", "--probe", code=3).stdout
    assert "probe of files: did not run" in shown and shown.count("not probed") == 5
    assert "clean" in as_party(cluster, "publisher")("status", "--probe", "--check").stdout


def test_a_probe_of_no_dataset_fails_in_the_sdk_as_in_the_command(make_grid):
    grid, concern = make_grid(), "no node listed a dataset, so nothing was probed"
    client = as_party(grid, "client")
    unprobed, probed = grid.client.status(), grid.client.status(probe=True)
    assert (unprobed.ok, unprobed.concerns) == (True, [])
    assert (probed.ok, probed.concerns) == (False, [concern])
    client("status", "--check")
    for options in ([], ["--check"]):
        done = client("status", "--probe", "--json", *options, code=3)
        assert json.loads(done.stdout)["ok"] is False and done.stderr.count(concern) == 1


def test_servers_see_their_own_state_and_another_description(cluster):
    line = f"Fingerprint: {cluster.description.fingerprint}"
    for party, rows in (("node-2", 1), ("beacon", 5), ("publisher", 5)):
        shown = as_party(cluster, party)("status", "--check").stdout
        assert line in shown and shown.count("files@1") == rows and "beacon " in shown
    assert "cannot query" in as_party(cluster, "node-2")("status", "--probe", code=2).stderr

    path = cluster.folder / "node-2/cluster.toml"
    path.write_text(path.read_text().replace("\nr = 1", "\nr = 0"))
    client = as_party(cluster, "client")
    assert "node 2: it has another description" in client("status").stdout
    client("status", "--check", code=3)
    assert "beacon: it has another" in as_party(cluster, "node-2")("status").stdout
    cluster.stop(2)
    as_party(cluster, "node-2")("status", code=3)


def test_check_fails_on_a_damaged_share_and_a_node_behind(cluster, caplog):
    client = as_party(cluster, "client")
    cluster.share(2, cluster.files).write_bytes(b"damaged")
    client("status")
    assert "node 2: its share of files" in client("status", "--check", code=3).stderr
    as_party(cluster, "node-2")("status", "--check", code=3)
    [(level, fields)] = eventually(lambda: logged(caplog, "share needs repair"))
    assert (level, fields["dataset"]) == (logging.ERROR, "files")

    with cluster.down(2):
        cluster.publisher.publish(FILES, "files", sealed=True, allow_missing=True)
    assert "node 2: lacks serial 2 of files" in client("status", "--check", code=3).stderr
    cluster.client.dataset("files").get("empty", audit=True)
    [(level, fields)] = logged(caplog, "node is behind")
    assert (level, fields["dataset"], fields["serial"]) == (logging.WARNING, "files", 2)
    cluster.publisher.repair(2)
    client("status", "--check")


@pytest.mark.parametrize("fault", ["refuses writes", "removed"])
def test_check_fails_on_a_ledger_that_cannot_be_written(cluster, caplog, monkeypatch, fault):
    monkeypatch.setattr(custody, "_CHECK_SECONDS", 0)
    path = cluster.folder / "beacon/data/ledger.sqlite"
    if fault == "removed":
        path.rename(path.with_name("elsewhere"))
    else:
        with contextlib.closing(sqlite3.connect(path)) as connection:
            connection.execute(
                """CREATE TRIGGER full BEFORE UPDATE ON counters
                   BEGIN SELECT RAISE(FAIL, 'disk is full'); END"""
            )
    said = as_party(cluster, "publisher")("status", "--check", code=3).stderr
    assert "ledger" in said
    assert logged(caplog, "ledger cannot be written")[0][0] == logging.ERROR
    assert not cluster.metric(0, "starpir_ledger_writable")


def test_check_fails_on_a_certificate_near_its_end(cluster, caplog):
    client = as_party(cluster, "client")
    ceremony.renew(cluster.folder / "client", days=3)
    client("status")
    assert "your own certificate expires" in client("status", "--check", code=3).stderr
    ceremony.renew(cluster.folder / "client")
    ceremony.renew(cluster.folder / "node-1", days=3)
    assert "node 1: its certificate" in client("status", "--check", code=3).stderr
    cluster.restart_all(1)
    assert eventually(lambda: logged(caplog, "certificate expiring"))[0][0] == logging.WARNING


def test_status_takes_credentials_from_the_environment(grid, monkeypatch):
    names = {"CLUSTER_TOML": "cluster.toml", "CERTIFICATE_PEM": "tls.crt", "KEY_PEM": "tls.key"}
    for variable, name in names.items():
        monkeypatch.setenv(f"STARPIR_{variable}", (grid.folder / "client" / name).read_text())
    assert grid.description.fingerprint in run("status").stdout


def test_a_revoked_client_is_told_so(cluster):
    cluster.publisher.policy.revoke("client")
    for stop in ((), (0,)):
        cluster.stop(*stop)
        done = as_party(cluster, "client")("status", code=4)
        assert "'client' is revoked" in done.stderr and "spare" not in done.stderr
        assert done.stdout.count("down") == len(stop)
