"""Where the gateway listens, and where it refuses to. No node runs here."""

import os
import socket
import stat
import subprocess
import sys
import tempfile
from pathlib import Path

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from starpir.config.identity import Identity
from starpir.errors import ConfigError
from starpir.scheme.params import Params
from starpir.v1 import gateway_pb2 as pb
from starpir_services.cluster import trial
from starpir_services.cluster.authority import Authority
from starpir_services.cluster.local import free_ports
from starpir_services.gateway.tcp import Port, TlsFiles
from starpir_services.gateway.unix import UnixSocket


@pytest.fixture(scope="module")
def base_port():
    with free_ports() as base:
        yield base


@pytest.fixture(scope="module")
def config(tmp_path_factory, base_port):
    folder = tmp_path_factory.mktemp("c")
    trial.init(folder, Params(5, 1, 1, 1, 1), base_port)
    return folder / "client" / "client.toml"


@pytest.fixture
def short():
    """A folder whose path leaves room for a socket's name."""
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        yield Path(folder)


def refusal(config, *arguments):
    command = [sys.executable, "-m", "starpir_services", "gateway", "--config", config, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=30)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1), done.stderr
    return done.stderr


def serves(channel):
    try:
        state = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(), 5)
    except grpc.RpcError:
        return False
    return state.status == state.SERVING


def issue(folder):
    folder.mkdir(exist_ok=True)
    authority = Authority.create(folder.name)
    authority.save(folder)
    authority.equip(folder, Identity.node(1), ["127.0.0.1"])
    return TlsFiles(folder / "tls.crt", folder / "tls.key", folder / "ca.crt")


def test_the_default_socket_is_private_and_not_taken_from_a_live_gateway(
    config, running, short, monkeypatch
):
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(short))
    path = UnixSocket.default(config).path
    with running(config) as gateway:
        assert gateway.target == f"unix://{path}"
        assert stat.S_IMODE(path.stat().st_mode) == 0o600
        inode = path.stat().st_ino
        assert "already listening" in refusal(config)
        assert path.stat().st_ino == inode
        assert serves(gateway.channel)
    assert gateway.server.process.returncode == 0
    assert not path.exists()


def test_a_stale_socket_with_an_odd_name_is_replaced(config, running, short):
    path = short / "é 100%41?#.sock"
    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind(str(path))
    with running(config, "--socket", path) as gateway:
        assert serves(gateway.channel)
        assert list(short.iterdir()) == [path]
        assert stat.S_IMODE(path.stat().st_mode) == 0o600


def test_other_files_are_left_alone(short):
    (short / "file").write_text("precious")
    (short / "folder").mkdir()
    (short / "link").symlink_to("nowhere")
    for name in ("file", "folder", "link"):
        with pytest.raises(ConfigError, match="not a socket"):
            UnixSocket(short / name).bind(None)
    assert (short / "file").read_text() == "precious"
    assert len(list(short.iterdir())) == 3


@pytest.mark.parametrize(("name", "cause"), [("x" * 120, "shorter"), ("no/s", "No such file")])
def test_unusable_paths(short, name, cause):
    with pytest.raises(ConfigError, match=cause):
        UnixSocket(short / name).bind(None)


def test_the_default_moves_from_a_deep_or_read_only_folder(short, monkeypatch):
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(short))
    assert UnixSocket.default(short / "client.toml").path == short / "gateway.sock"
    deep = short / ("x" * 120)
    deep.mkdir()
    moved = UnixSocket.default(deep / "client.toml").path
    assert moved.parent.parent == short
    assert stat.S_IMODE(moved.parent.stat().st_mode) == 0o700
    assert UnixSocket.default(deep / "client.toml").path == moved
    # Permissions do not bind root, as whom the tests may run.
    monkeypatch.setattr(os, "access", lambda *_: False)
    other = UnixSocket.default(short / "client.toml").path
    assert other.parent == moved.parent
    assert other != moved

    moved.parent.chmod(0o777)
    monkeypatch.setattr(tempfile, "tempdir", str(short))
    with pytest.raises(ConfigError, match="--socket"):
        UnixSocket.default(short / "client.toml")


@pytest.mark.parametrize("host", ["0.0.0.0", "[::]", "192.0.2.1", "127.0.0.1.invalid", "0"])
def test_other_addresses_need_mtls(host, tmp_path):
    # Checking an address neither resolves nor binds it.
    with pytest.raises(ConfigError, match="not a loopback address"):
        Port.checked(f"{host}:7000", None)
    assert Port.checked(f"{host}:7000", issue(tmp_path)).tls is not None


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--listen", "192.0.2.1:7000"], "not a loopback address"),
        (["--listen", "127.0.0.1:7000", "--tls-cert", "a", "--tls-key", "b"], "all four"),
        (["--listen", "127.0.0.1:7000", "--socket", "s"], "one place"),
    ],
)
def test_bad_options_exit_2(tmp_path, arguments, cause):
    # With no configuration, not even a broken guard would lead to a bind.
    assert cause in refusal(tmp_path / "missing.toml", *arguments)


def test_bad_tls_files(tmp_path):
    one, two = issue(tmp_path / "one"), issue(tmp_path / "two")
    for files, cause in (
        (TlsFiles(one.certificate, two.key, one.callers_ca), "matching pair"),
        (TlsFiles(one.certificate, one.certificate, one.callers_ca), "ECDSA or RSA"),
        (TlsFiles(one.certificate, one.key, one.key), "no PEM certificate"),
    ):
        with pytest.raises(ConfigError, match=cause):
            files.load()


def test_loopback(config, running, base_port):
    address = f"localhost:{base_port + 90}"
    with running(config, "--listen", address) as gateway:
        assert gateway.target == f"127.0.0.1:{base_port + 90}"
        assert "in use" in refusal(config, "--listen", address)
        with pytest.raises(grpc.RpcError) as caught:
            list(gateway.stub.List(pb.ListRequest()))
        assert caught.value.code() is grpc.StatusCode.UNAVAILABLE
        assert "nodes" in caught.value.details()


def test_mtls_admits_only_the_callers_ca(config, running, base_port, tmp_path):
    own, caller = issue(tmp_path / "own"), issue(tmp_path / "caller")
    address = f"127.0.0.1:{base_port + 91}"

    def admits(files):
        pair = (files.key.read_bytes(), files.certificate.read_bytes()) if files else ()
        tls = grpc.ssl_channel_credentials(own.callers_ca.read_bytes(), *pair)
        with grpc.secure_channel(address, tls, [("grpc.enable_http_proxy", 0)]) as channel:
            return serves(channel)

    tls = ("--tls-cert", own.certificate, "--tls-key", own.key, "--tls-ca", caller.callers_ca)
    with running(config, "--listen", address, *tls) as gateway:
        assert admits(caller)
        assert not admits(own)
        assert not admits(None)
        assert not serves(gateway.channel)
