"""The owner is warned of a name that it probably did not mean, and can list its clients."""

import json

import pytest

from starpir.scheme.params import Params
from support.commands import as_party, run
from support.samples import FILES


@pytest.fixture
def cluster(make_grid):
    grid = make_grid(Params(2, 1, 1, 0, 0), quota=7)
    grid.new_client("alice")
    grid.publisher.publish(FILES, "paid", symmetric=True)
    grid.publisher.publish(FILES, "free")
    return grid


def test_doubtful_names_get_a_warning_and_sound_ones_none(cluster):
    owner = as_party(cluster, "publisher")
    for command, words in (
        ("revoke alise", "Did you mean 'alice'?"),
        ("quota alise 5", "no client 'alise'"),
        ("quota alice 5 --dataset pade", "Did you mean 'paid'?"),
        ("quota alice 5 --dataset free", "is plain"),
        ("access paid alice clint", "Did you mean 'client'?"),
        ("access pade alice", "no dataset 'pade'"),
    ):
        assert words in owner(*command.split()).stderr
    for command in ("quota alice 5 --dataset paid", "access paid alice", "revoke alice"):
        assert "warning" not in owner(*command.split()).stderr
    assert "is revoked" in owner("quota", "alice", 1).stderr


def test_clients_lists_expiry_quotas_and_revocations(cluster):
    owner, policy = as_party(cluster, "publisher"), cluster.publisher.policy
    policy.set_quota("alice", None)
    policy.set_quota("alice", 2, "paid")
    policy.set_readers("paid", ["alice"])
    policy.revoke("stranger")
    alice, client, stranger = json.loads(owner("clients", "--json").stdout)
    assert client.pop("expires") == cluster.client.status().certificate_expires
    assert client == {
        "name": "client",
        "revoked": False,
        "quota": 7,
        "dataset_quotas": {},
        "reader_of": [],
    }
    assert (alice["quota"], alice["dataset_quotas"]) == (None, {"paid": 2})
    assert (stranger["revoked"], stranger["expires"]) == (True, None)
    row = owner("clients").stdout.splitlines()[1].split()
    assert row == ["alice", "enrolled", alice["expires"][:10], "unlimited", "paid=2", "paid"]


def test_enrolling_a_used_or_revoked_name(cluster, tmp_path):
    offline = (cluster.folder / "owner").rename(tmp_path / "offline")

    def enrol(party, name, *options, code=0):
        request = cluster.folder / party / "client.csr"
        command = ("enrol", cluster.folder, request, "--name", name, "-o", tmp_path / "crt")
        return run(*command, *options, code=code).stderr

    assert "--ca" in enrol("alice", "alice", code=2) and not (tmp_path / "crt").exists()
    assert "warning" not in enrol("alice", "alice", "--ca", offline)
    assert "another key" in enrol("client", "alice", "--ca", offline)
    cluster.client.dataset("paid").get("empty")
    (cluster.folder / "enrolled.json").unlink()
    assert "has spent credits" in enrol("alice", "client", "--ca", offline)
    cluster.publisher.policy.revoke("alice")
    for stop in ((), (0,)):
        cluster.stop(*stop)
        assert "revoked for good" in enrol("alice", "alice", "--ca", offline)


def test_a_damaged_record_of_enrolments_does_not_fail_a_change_that_was_made(cluster):
    (cluster.folder / "publisher/enrolled.json").write_text("{")
    said = as_party(cluster, "publisher")("revoke", "alice").stderr
    assert "enrolled.json is damaged" in said and "Revoked 'alice'" in said
