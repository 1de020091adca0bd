"""`gateway --http` in front of real nodes, called as programs and as web pages would."""

import asyncio
import contextlib
import http.client
import json
import random
import socket
import ssl
import threading
from dataclasses import dataclass

import grpc
import jsonschema
import psutil
import pytest
from openapi_spec_validator import validate

from starpir.config.identity import Identity
from starpir.config.sources import VARIABLES
from starpir.errors import InputError
from starpir.v1 import gateway_pb2 as pb
from starpir_services.cli.gateway import gateway as command
from starpir_services.cluster.authority import Authority
from starpir_services.cluster.processes import ServerProcess
from support.grid import LIE, SMALL, Grid, Script, eventually

QUOTA = 2
# More than the sockets' buffers hold, so that its reply waits for the caller.
LARGE = random.Random(1).randbytes(8 << 20)
FILES = {"secret-plan.txt": b"attack at dawn", "empty": b"", "café/ü.txt": b"\xff\x00"}
ROWS = [{"net": "192.0.2.0/24", "why": "ünï\x1b"}]
JSON = {"Content-Type": "application/json"}


@dataclass
class Reply:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)

    @property
    def failure(self):
        return self.status, self.json["error"]["code"]


def ask(address, path, body=None, headers=None, method=None, tls=None):
    if tls:
        connection = http.client.HTTPSConnection(address, timeout=60, context=tls)
    else:
        connection = http.client.HTTPConnection(address, timeout=60)
    with contextlib.closing(connection):
        data = json.dumps(body) if isinstance(body, dict) else body
        method = method or ("GET" if body is None else "POST")
        connection.request(method, path, data, JSON if headers is None else headers)
        response = connection.getresponse()
        return Reply(response.status, response.headers, response.read())


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Grid(tmp_path_factory.mktemp("http") / "cluster", SMALL, quota=QUOTA) as grid:
        grid.publisher.publish(FILES, "docs")
        grid.publisher.publish(FILES, "paid", sealed=True)
        grid.publisher.publish({"large": LARGE}, "large")
        grid.publisher.publish(ROWS, "nets", key="net", key_type="ip")
        yield grid


@pytest.fixture(scope="module")
def gateway(cluster, running):
    addresses = ("--http", cluster.spare_address(0), "--listen", cluster.spare_address(1))
    with running(cluster.folder / "client/client.toml", *addresses, "--max-open", 2) as gateway:
        assert gateway.server.process.stdout.readline().decode() == f"http://{addresses[1]}\n"
        yield gateway


@pytest.fixture
def address(cluster, gateway):
    yield cluster.spare_address(0)
    cluster.reset()


def get(address, dataset="docs", **fields):
    return ask(address, f"/v1/datasets/{dataset}/get", {"name": "secret-plan.txt", **fields})


def lookup(address, *keys, dataset="nets", **fields):
    return ask(address, f"/v1/datasets/{dataset}/lookup", {"keys": keys, **fields})


def posted(dataset, **body):
    data = json.dumps(body)
    return (
        f"POST /v1/datasets/{dataset}/get HTTP/1.1\r\nHost: localhost\r\n"
        f"Content-Type: application/json\r\nContent-Length: {len(data)}\r\n\r\n{data}"
    ).encode()


def dial(address, request):
    connection = socket.socket()
    connection.settimeout(60)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 16)
    host, port = address.split(":")
    connection.connect((host, int(port)))
    connection.sendall(request)
    return connection


def rest(connection):
    with connection, connection.makefile("rb") as file:
        return file.read()


def hang(cluster, node):
    """The node answers once the event is set."""
    release = threading.Event()

    async def answer(honest, _):
        await asyncio.to_thread(release.wait, 60)
        async for response in honest:
            yield response

    cluster.scripts[node] = Script(answer=answer)
    return release


def test_a_lookup_gives_what_the_command_prints(address):
    reply = lookup(address, "192.0.2.9", "192.0.3.9", "192.0.2.9")
    assert reply.status == 200 and reply.headers["Content-Type"] == "application/json"
    assert reply.body.decode() == json.dumps({"192.0.2.9": ROWS, "192.0.3.9": []}) + "\n"


def test_an_invalid_key_cannot_be_taken_for_an_absent_one(address):
    reply = lookup(address, "secret", "192.0.2.9", "192.0.3.9")
    assert reply.failure == (400, "INVALID_ARGUMENT")
    error = reply.json["error"]
    assert list(error["invalid"]) == ["secret"] and "secret" not in error["message"]
    assert error["rows"] == {"192.0.2.9": ROWS, "192.0.3.9": []}


@pytest.mark.parametrize("name", FILES)
def test_gets_a_file_and_names_the_liar(cluster, address, name):
    cluster.scripts[2] = LIE
    reply = get(address, name=name, audit=True)
    assert (reply.status, reply.body) == (200, FILES[name])
    assert reply.headers["Content-Length"] == str(len(FILES[name]))
    assert json.loads(reply.headers["Starpir-Report"])["lying"] == [2]


def test_replies_fit_the_openapi_description(address):
    spec = ask(address, "/openapi.json").json
    validate(spec)
    one = "/v1/datasets/{dataset}"
    listed, folder = ask(address, "/v1/datasets"), ask(address, "/v1/datasets/docs")
    assert [each["name"] for each in listed.json] == ["docs", "large", "nets", "paid"]
    assert sorted(folder.json["names"]) == sorted(FILES)
    for path, reply in (
        ("/v1/datasets", listed),
        (one, folder),
        (one, ask(address, "/v1/datasets/nets")),
        (f"{one}/lookup", lookup(address, "192.0.2.9")),
        (f"{one}/lookup", lookup(address, "192.0.2.9", "junk")),
        (f"{one}/get", get(address, name="none")),
    ):
        [operation] = spec["paths"][path].values()
        described = operation["responses"][str(reply.status)]["content"]["application/json"]
        jsonschema.validate(reply.json, described["schema"] | {"components": spec["components"]})
    assert ask(address, "/healthz").status == 200


def test_statuses(cluster, address):
    assert get(address, "nothing").failure == get(address, name="none").failure
    assert get(address, "nothing").failure == (404, "NOT_FOUND")
    assert ask(address, "/v1/datasets/docs/get/secret").failure == (404, "UNIMPLEMENTED")
    assert ask(address, "/v1/datasets/docs/get").failure == (405, "UNIMPLEMENTED")
    assert get(address, t=2, r=0).status == 200
    for reply in (get(address, "nets"), get(address, t=2), lookup(address, "a", dataset="docs")):
        assert reply.failure == (400, "INVALID_ARGUMENT")
    with cluster.down(1, 2, 3, 4):
        assert get(address).failure == (503, "UNAVAILABLE")
    assert [get(address, "paid").status for _ in range(QUOTA)] == [200] * QUOTA
    spent = get(address, "paid")
    assert spent.failure == (429, "RESOURCE_EXHAUSTED")
    assert 0 < int(spent.headers["Retry-After"]) <= 86_401


def test_a_missed_deadline(cluster, address):
    held = [hang(cluster, node) for node in (1, 2, 3, 4)]
    try:
        assert get(address, timeout=0.5).failure == (504, "DEADLINE_EXCEEDED")
    finally:
        for release in held:
            release.set()


@pytest.mark.parametrize(
    ("body", "status"),
    [
        (b"", 400),
        (b'{"keys": ["\xff"]}', 400),
        (b'{"keys": ["\\ud800"]}', 400),
        (b"[" * 100_000, 400),
        (b'["192.0.2.9"]', 400),
        ({"keys": "192.0.2.9"}, 400),
        ({"keys": [7]}, 400),
        ({"keys": []}, 400),
        ({"keys": ["192.0.2.9"] * 4097}, 400),
        ({"keys": ["192.0.2.9"], "audti": True}, 400),
        ({"keys": ["192.0.2.9"], "timeout": 0}, 400),
        (b" " * ((4 << 20) + 1), 413),
        ([b" " * (1 << 20)] * 5, 413),
    ],
    ids=lambda value: str(value)[:24],
)
def test_bad_bodies_reach_no_node(cluster, address, body, status):
    cluster.seen.clear()
    assert ask(address, "/v1/datasets/nets/lookup", body).failure == (status, "INVALID_ARGUMENT")
    assert cluster.seen == []


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        (JSON | {"Origin": "https://page.example"}, 403),
        (JSON | {"Origin": "null"}, 403),
        (JSON | {"Origin": "http://localhost:3000"}, 403),
        (JSON | {"Sec-Fetch-Site": "cross-site"}, 403),
        (JSON | {"Host": "page.example"}, 403),
        (JSON | {"Host": "127.0.0.1.page.example:80"}, 403),
        (JSON | {"Host": "0.0.0.0"}, 403),
        ({"Content-Type": "text/plain"}, 415),
        ({"Content-Type": "text/plain; application/json"}, 415),
        ({"Content-Type": "application/x-www-form-urlencoded"}, 415),
        (JSON | {"Content-Encoding": "gzip"}, 415),
        ({}, 415),
        ({"Content-Type": "Application/JSON; charset=utf-8", "Host": "LOCALHOST:9"}, 200),
        (JSON | {"Host": "[::1]:9", "Sec-Fetch-Mode": "cors"}, 200),
    ],
    ids=str,
)
def test_what_a_web_page_can_send_reaches_no_node(cluster, address, headers, status):
    cluster.seen.clear()
    reply = ask(address, "/v1/datasets/nets/lookup", {"keys": ["::1"], "audit": True}, headers)
    assert (reply.status, bool(cluster.seen)) == (status, status == 200)
    if status == 403:
        assert ask(address, "/v1/datasets", headers=headers).status == 403


def test_a_preflight_is_refused(address):
    headers = {"Origin": "https://page.example", "Access-Control-Request-Method": "POST"}
    reply = ask(address, "/v1/datasets/nets/lookup", headers=headers, method="OPTIONS")
    assert reply.status == 403 and "access-control" not in str(reply.headers).lower()


def test_nothing_of_a_request_is_logged(gateway, address):
    get(address), get(address, name="secret"), get(address, "secret"), get(address, secret=1)
    lookup(address, "secret")
    assert ask(address, "/v1/datasets/nets/lookup?key=secret", {"keys": ["::1"]}).status == 400
    assert ask(address, "/v1/datasets/nets/secret").status == 404
    chunked = posted("docs").split(b"Content-Length")[0] + b"Transfer-Encoding: chunked\r\n\r\n"
    for request in (b"GET /a secret b HTTP/1.1\r\n\r\n", chunked + b"secret\r\n"):
        assert b" 400 " in rest(dial(address, request))[:20]
    log = gateway.server.log.read_text()
    assert "secret" not in log
    assert {"call", "refused", "bad request"} <= {
        json.loads(x)["message"] for x in log.splitlines()
    }


def test_no_node_sees_how_a_reply_is_read(cluster, address):
    cluster.seen.clear()
    slow = dial(address, posted("large", name="large", audit=True) + posted("docs", name="empty"))
    first = slow.recv(1)
    assert cluster.asked() == [1, 2, 3, 4, 5]
    cluster.seen.clear()
    # The second request would have reached the nodes at the moment when the reading ended.
    assert (first + rest(slow)).partition(b"\r\n\r\n")[2] == LARGE
    assert cluster.seen == []


def test_both_protocols_share_the_places_and_hanging_up_frees_one(cluster, gateway, address):
    release = hang(cluster, 5)
    try:
        cluster.seen.clear()
        held = [dial(address, posted("docs", name="empty", audit=True)) for _ in range(2)]
        eventually(lambda: cluster.asked().count(5) == 2)
        assert get(address).failure == (503, "UNAVAILABLE")
        with pytest.raises(grpc.RpcError, match="--max-open"):
            list(gateway.stub.List(pb.ListRequest()))
        held.pop().close()
        eventually(lambda: ask(address, "/v1/datasets").status == 200)
    finally:
        release.set()
    assert rest(held[0]).startswith(b"HTTP/1.1 200")


def test_the_rules_on_where_to_listen(tmp_path):
    # With no configuration, not even a broken guard would lead to a bind.
    missing = tmp_path / "missing.toml"
    for arguments, cause in (
        ({"http": "0.0.0.0:7000"}, "not a loopback address"),
        ({"http": "7000"}, "HOST:PORT"),
        ({"http": "127.0.0.1:7000", "tls_cert": missing}, "all four"),
    ):
        with pytest.raises(InputError, match=cause):
            command(**arguments, config=missing)


def test_mtls_credentials_from_the_environment_and_a_drain(cluster, tmp_path, monkeypatch):
    for name in ("own", "caller"):
        (tmp_path / name).mkdir()
        authority = Authority.create(name)
        authority.save(tmp_path / name)
        authority.equip(tmp_path / name, Identity.node(1), ["127.0.0.1"])
    for variable, name in zip(VARIABLES, ("cluster.toml", "tls.crt", "tls.key"), strict=True):
        monkeypatch.setenv(variable, (cluster.folder / "client" / name).read_text())

    def context(name):
        made = ssl.create_default_context(cafile=tmp_path / "own/ca.crt")
        if name:
            made.load_cert_chain(tmp_path / name / "tls.crt", tmp_path / name / "tls.key")
        return made

    address, own = cluster.spare_address(2), tmp_path / "own"
    tls = [f"--tls-cert={own}/tls.crt", f"--tls-key={own}/tls.key"]
    arguments = ["gateway", "--http", address, *tls, f"--tls-ca={tmp_path}/caller/ca.crt"]
    server = ServerProcess("it", ["starpir_services", *arguments], tmp_path / "log", capture=True)
    cluster.on_exit(server.kill)
    server.wait_until_serving()
    assert server.process.stdout.readline().decode() == f"https://{address}\n"
    for stranger in ("own", None):
        with pytest.raises(OSError):
            ask(address, "/healthz", tls=context(stranger))

    slow = context("caller").wrap_socket(dial(address, b""), server_hostname="127.0.0.1")
    slow.sendall(posted("large", name="large"))
    first = slow.recv(1)
    node_ports = {int(node.address.split(":")[1]) for node in cluster.description.nodes}

    def connected():
        links = psutil.Process(server.process.pid).net_connections()
        return node_ports & {link.raddr.port for link in links if link.raddr}

    assert connected()
    server.process.terminate()
    # The nodes see it leave before the reply has been read.
    eventually(lambda: not connected())
    assert (first + rest(slow)).partition(b"\r\n\r\n")[2] == LARGE
    assert server.process.wait(30) == 0
