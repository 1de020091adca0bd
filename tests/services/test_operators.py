"""The path of independent operators, and the life of certificates."""

import stat
from datetime import UTC, datetime, timedelta

import grpc
import pytest

from starpir import ConfigError, DeniedError, InputError
from starpir.config.description import Description
from starpir.config.identity import Identity, Role
from starpir.formats import oprf
from starpir.v1 import beacon_pb2, beacon_pb2_grpc, publishing_pb2, publishing_pb2_grpc
from starpir_services.cluster import authority, ceremony, folders, trial
from starpir_services.cluster.authority import Authority
from starpir_services.cluster.folders import Ports
from starpir_services.cluster.local import free_ports
from support.cli import starpir
from support.grid import PAPER, eventually
from support.raw import Raw, refusal
from support.samples import FILES


def secrets_in(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return [
        path
        for path in files
        if any(mark in path.read_bytes() for mark in (b"PRIVATE KEY", b"starpir-secret"))
    ]


def assert_each_secret_stays_home(folder):
    found = secrets_in(folder)
    assert len({path.read_bytes() for path in found}) == len(found) > 10
    assert {stat.S_IMODE(path.stat().st_mode) for path in found} == {0o600}
    assert all(path.parent != folder for path in found)


def test_init_gives_each_party_its_own_secrets(tmp_path):
    trial.init(tmp_path, PAPER)
    assert_each_secret_stays_home(tmp_path)
    assert [path.name for path in secrets_in(tmp_path / "client")] == ["tls.key"]
    with pytest.raises(InputError, match="never overwritten"):
        trial.init(tmp_path, PAPER)


def test_a_cluster_built_by_its_operators(make_grid, tmp_path):
    home, mail = tmp_path / "hosts", tmp_path / "mail"
    mail.mkdir()

    def send(path, name):
        (mail / name).write_bytes(path.read_bytes())
        return mail / name

    with free_ports() as port:
        cards = []
        for node in range(1, 6):
            starpir(
                "operator",
                home / f"node-{node}",
                "--node",
                node,
                "--address",
                f"localhost:{port + node}",
            )
            cards.append(send(home / f"node-{node}/operator.toml", f"{node}.toml"))
        printed = starpir(
            "assemble", home, *cards[::-1], "--beacon", f"localhost:{port}", "-k", 1
        ).stdout
        description = send(home / "cluster.toml", "cluster.toml")
        for node in range(1, 6):
            assert starpir("join", home / f"node-{node}", description).stdout == printed
        starpir("request", home / "client", "--name", "alice")
        starpir(
            "enrol",
            home,
            send(home / "client/client.csr", "a.csr"),
            "--name",
            "alice",
            "-o",
            mail / "a.crt",
        )
        starpir("join", home / "client", description, "--certificate", mail / "a.crt")
        assert secrets_in(mail) == []
        assert_each_secret_stays_home(home)

        grid = make_grid(folder=home)
        grid.publisher.publish(FILES, "files", sealed=True)
        assert grid.client.dataset("files").get("short.txt") == b"hello"
        assert grid.publisher.policy.usage()[0].client == "alice"
        assert_operator_1_cannot_pose(grid)


def assert_operator_1_cannot_pose(grid):
    one, posing = Authority.load(grid.folder / "node-1"), grid.folder / "posing"
    posing.mkdir()
    raw = Raw(grid, "files")
    raw.buy([oprf.Blinding(raw.manifest.version, "empty").elements[0]])
    request = beacon_pb2.GetMaskRequest(ticket=raw.ticket)
    assert list(beacon_pb2_grpc.MaskServiceStub(grid.channel("node-2", 0)).GetMask(request))

    one.equip(posing, Identity(Role.PUBLISHER))
    publishing = publishing_pb2_grpc.PublishingServiceStub(grid.channel("posing", 1))
    abort = publishing_pb2.AbortRequest(version=bytes(16))
    assert refusal(lambda: publishing.Abort(abort))[0] is grpc.StatusCode.PERMISSION_DENIED
    one.equip(posing, Identity.node(2), ["localhost"])
    masks = beacon_pb2_grpc.MaskServiceStub(grid.channel("posing", 0))
    code, details = refusal(lambda: masks.GetMask(request))
    assert code is grpc.StatusCode.PERMISSION_DENIED and "may not assert" in details

    # At node 2's address, with a description of its own in which it is node 2.
    settings = grid.description.model_dump()
    first, second = settings["nodes"][:2]
    first["root"], second["root"] = second["root"], first["root"]
    folders.write_description(posing, Description.model_validate(settings))
    grid.stop(2)
    grid.start(
        2,
        **{
            name: posing / file
            for name, file in (
                ("cluster", "cluster.toml"),
                ("certificate", "tls.crt"),
                ("key", "tls.key"),
            )
        },
    )
    grid.reset()
    report = grid.new_client().dataset("files").retrieve("short.txt", audit=True).report
    assert "not from the CA trusted for it" in report.faults[2]
    assert 2 not in {node for node, _, _ in grid.seen}


def test_one_key_cannot_stand_for_two_operators(tmp_path):
    def card(node):
        address = f"pir{node}.example.org:7443"
        return ceremony.init_operator(
            tmp_path / f"n{node}", node, address, Ports.behind(address, None)
        )

    def assemble(*cards):
        return ceremony.assemble(
            tmp_path / "owner", cards, {"k": 1, "b": 0, "r": 0}, ["b.example.org:1"]
        )

    first, second, third = map(card, (1, 2, 3))
    # Another certificate, and another name, over operator 1's key.
    key = Authority.load(tmp_path / "n1").key
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(authority, "new_key", lambda: key)
        disguise = authority.pem(Authority.create("someone else").certificate).decode()
    twin = tmp_path / "twin.toml"
    folders.write_config(twin, {"node": 2, "address": "other.example.org:1", "root": disguise})
    for cards, words in (
        ((first, twin), "same CA key"),
        ((first, first), "Two operators"),
        ((first, third), "node 2"),
    ):
        with pytest.raises(InputError, match=words):
            assemble(*cards)
    assert not (tmp_path / "owner").exists()

    description = assemble(first, second)
    assert assemble(first, second) == description
    settings = description.model_dump()
    settings["nodes"][1]["root"] = disguise
    folders.write_config(tmp_path / "edited.toml", settings)
    with pytest.raises(ConfigError, match="same CA key"):
        Description.load(tmp_path / "edited.toml")
    with pytest.raises(InputError, match="does not list the CA"):
        ceremony.join(tmp_path / "n3", tmp_path / "owner/cluster.toml")


def reissue(grid, party, identity, ca, start):
    key = authority.read_key(grid.folder / party / "tls.key").public_key()
    certificate = Authority.load(grid.folder / ca).issue(
        identity, key, days=1, start=datetime.now(UTC) + start
    )
    (grid.folder / party / "tls.crt").write_bytes(authority.pem(certificate))


def test_certificates_rotate_without_a_restart(make_grid):
    grid = make_grid()
    grid.publisher.publish(FILES, "files", symmetric=True)
    docs = grid.client.dataset("files")
    docs.get("empty", audit=True)

    reissue(grid, "node-2", Identity.node(2), "node-2", timedelta(days=-2))
    assert "certificate has expired" in grid.new_client().status().nodes[1].problems[0]
    assert "expired" in docs.retrieve("empty", audit=True).report.faults[2]
    reissue(grid, "node-2", Identity.node(2), "node-2", timedelta(days=2))
    assert "check both clocks" in grid.new_client().status().nodes[1].problems[0]

    for party in ("node-2", "beacon", "client", "publisher"):
        expires = ceremony.renew(grid.folder / party, days=10).not_valid_after_utc
    for client in (grid.client, grid.new_client()):
        status = client.status(probe=True)
        assert status.ok and status.nodes[1].warnings == ["its certificate expires within 14 days"]
        assert (
            status.certificate_expires[:10]
            == status.beacon.certificate_expires[:10]
            == f"{expires:%F}"
        )
    assert grid.publisher.publish(FILES, "files").info.serial == 2


def test_an_operator_can_be_replaced(make_grid, tmp_path):
    grid = make_grid()
    grid.publisher.publish(FILES, "files", symmetric=True)
    old = beacon_pb2_grpc.MaskServiceStub(grid.channel("node-2", 0))
    old.ListRevoked(beacon_pb2.ListRevokedRequest())
    grid.stop(2)
    (grid.folder / "node-2").rename(tmp_path / "gone")
    address = grid.spare_address(0)
    ceremony.init_operator(grid.folder / "node-2", 2, address, Ports(address))
    cards = sorted(grid.folder.glob("node-*/operator.toml"))
    (grid.folder / "owner").rename(tmp_path / "offline")
    with pytest.raises(InputError, match=r"beacon\.toml"):
        ceremony.assemble(grid.folder, cards, {}, [], quota=5)
    assert ceremony.assemble(grid.folder, cards, {}, []).params == grid.params
    ceremony.assemble(tmp_path / "usurper", cards, {"k": 1}, [address])
    with pytest.raises(InputError, match="another cluster"):
        ceremony.join(grid.folder / "node-1", tmp_path / "usurper/cluster.toml")
    for party in ("node-2", "client"):
        ceremony.join(grid.folder / party, grid.folder / "cluster.toml")
    grid.start(2)
    grid.publisher.repair(2)
    assert grid.client.status(probe=True).ok
    code, _ = refusal(lambda: old.ListRevoked(beacon_pb2.ListRevokedRequest()))
    assert code is grpc.StatusCode.PERMISSION_DENIED


@pytest.mark.parametrize(("days", "words"), [(-2, "expired on"), (2, "not valid until")])
def test_a_clients_own_bad_certificate_is_named(grid, days, words):
    client = grid.new_client(f"dated{days + 2}")
    name = f"dated{days + 2}"
    reissue(grid, name, Identity(Role.CLIENT, name), "owner", timedelta(days=days))
    with pytest.raises(ConfigError, match=words):
        client.datasets()


def test_revocation_reaches_open_connections_and_nodes_that_were_down(make_grid):
    grid = make_grid()
    grid.publisher.publish(FILES, "plain")
    grid.publisher.publish(FILES, "masked", symmetric=True)
    eve = grid.new_client("eve")
    raw, paying = Raw(grid, "plain", "eve"), Raw(grid, "masked", "eve")
    eve.dataset("plain").get("empty", audit=True)
    paying.buy()
    with grid.down(4):
        assert grid.publisher.policy.revoke("eve") == [4]
    assert (
        refusal(paying.buy)[0]
        is refusal(lambda: raw.answer(1))[0]
        is grpc.StatusCode.PERMISSION_DENIED
    )
    eventually(lambda: "revoked" in "".join(eve.status().nodes[3].problems))
    grid.stop(0)
    with grid.down(1, 2, 3, 4, 5):
        pass
    with pytest.raises(DeniedError, match="revoked"):
        eve.dataset("plain").get("empty")
    assert grid.client.dataset("plain").get("short.txt") == b"hello"
