"""The packed and installed TypeScript client against real services."""

import contextlib
import functools
import itertools
import json
import random
import shutil
import sys
import time
import tomllib
import unicodedata
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

from starpir.formats.keys.text import normalise
from starpir.v1 import storage_pb2 as pb
from starpir.v1.storage_pb2_grpc import StorageServiceStub
from starpir_services import LocalCluster
from support.node import ThrownError, run

FILES = {"guide/intro.md": b"# Hello\n" * 300, "empty": b"", "cafe\u0301": b"coffee"}
BIG = random.Random(1).randbytes(2_500_000)
ROWS = [{"id": f"key-{i}", "vendor": f"Vendor {i}", "__proto__": "x"} for i in range(300)]
ROWS += [{"id": "Straße", "vendor": "first\nline"}, {"id": "STRASSE", "vendor": "é"}]


@pytest.fixture(scope="module")
def cluster(project):
    with LocalCluster() as running:
        with running.publisher() as publisher:
            publisher.publish(FILES, "plain")
            publisher.publish(FILES, "symmetric", symmetric=True)
            publisher.publish(FILES | {"big": BIG}, "sealed", sealed=True)
            publisher.publish(ROWS, "rows", key="id")
            publisher.publish(ROWS, "vendors", key="id", sealed=True, ignore_case=True)
        yield running


@pytest.fixture
def call(node, cluster):
    return functools.partial(node("driver.js").call, config=cluster.client_config)


@contextlib.contextmanager
def faulty(cluster, faults):
    def restart(plan):
        with ThreadPoolExecutor(len(plan)) as pool:
            list(pool.map(cluster.restart, plan, plan.values()))

    restart(faults)
    try:
        yield
    finally:
        restart(dict.fromkeys(faults))


def configured(cluster, folder, settings="", edit=str):
    """A copy of the client's folder, with these settings and an edited description."""
    shutil.copytree(cluster.client_config.parent, folder, ignore=shutil.ignore_patterns("state"))
    (folder / "client.toml").write_text(settings)
    (folder / "cluster.toml").write_text(edit((folder / "cluster.toml").read_text()))
    return folder / "client.toml"


def nodes_of(cluster):
    return tomllib.loads((cluster.folder / "cluster.toml").read_text())["nodes"]


def test_a_symmetric_file_and_a_sealed_key_with_a_liar_and_a_dead_node(cluster, call):
    with faulty(cluster, {2: "lie", 7: "dead"}):
        file = call("symmetric", "retrieve", "guide/intro.md", audit=True)
        rows = call("vendors", "retrieveRows", ["KEY-17"], audit=True)
        big = call("sealed", "retrieve", "big", audit=True)
    assert file["data"] == FILES["guide/intro.md"].hex()
    assert rows["data"] == {"KEY-17": [ROWS[17]]}
    assert bytes.fromhex(big["data"]) == BIG
    for report in (file["report"], rows["report"], big["report"]):
        assert (report["lying"], report["suspect"], report["silent"]) == ([2], [], [7])
        assert report["rate"] == 0.25


def test_listing(call):
    listed = {each["name"]: each for each in call(None, "list")}
    assert listed["symmetric"]["mode"] == "symmetric"
    assert listed["vendors"]["table"] == {
        "columns": [*ROWS[0]],
        "key": "id",
        "ignoreCase": True,
        "keyType": "text",
        "subdomains": False,
    }
    assert call("vendors", "info") == listed["vendors"]
    assert sorted(call("plain", "names")) == sorted(FILES)


@pytest.mark.parametrize("dataset", ["plain", "symmetric", "sealed"])
def test_files(call, dataset):
    found = call(dataset, "getMany", [*FILES, "caf\xe9"])
    assert list(map(bytes.fromhex, found)) == [*FILES.values(), b"coffee"]


def test_keys(call):
    assert call("vendors", "lookup", " strasse\n") == ROWS[-2:]
    assert call("vendors", "lookupMany", ["absent", "k" * 70_000]).popitem()[1] == []
    assert call("rows", "lookup", "strasse") == []
    more_than_a_batch = {row["id"]: [row] for row in ROWS}
    assert call("rows", "lookupMany", list(more_than_a_batch)) == more_than_a_batch


def test_trust_per_request_and_floors(cluster, call, tmp_path):
    for trust in ({"t": 3, "b": 0, "r": 2}, {"b": 0, "r": 0}, {"b": 2, "r": 0}):
        assert call("plain", "get", "cafe\u0301", **trust) == b"coffee".hex()
    strict = configured(cluster, tmp_path / "strict", "min_t = 2")
    assert call("plain", "retrieve", "empty", audit=True, config=strict)["report"]["rate"] == 1 / 9
    with pytest.raises(ThrownError, match=r"InputError.*below this client's floor"):
        call("plain", "get", "empty", t=1, config=strict)
    with pytest.raises(ThrownError, match=r"InputError.*fixed t=1.*floor is 2"):
        call("symmetric", "get", "empty", config=strict)


def test_bad_input(cluster, call, tmp_path):
    for error, arguments, options in [
        ("NotFoundError.*no dataset", ("absent", "get", "a"), {}),
        ("InputError.*cannot name", ("../plain", "get", "a"), {}),
        ("InputError.*Use lookup", ("rows", "get", "a"), {}),
        ("InputError.*Use get", ("plain", "lookup", "a"), {}),
        ("InputError.*Pass a list", ("plain", "getMany", "a"), {}),
        ("InputError.*valid Unicode", ("plain", "get", "\ud800"), {}),
        ("InputError.*no option 'T'", ("plain", "get", "a"), {"T": 2}),
        ("InputError.*impossible", ("plain", "get", "a"), {"t": 3}),
        ("InputError.*timeout", ("plain", "get", "a"), {"timeout": 0}),
        ("ConfigError.*Cannot read", (None, "list"), {"config": tmp_path / "absent"}),
    ]:
        with pytest.raises(ThrownError, match=error):
            call(*arguments, **options)
    one, two = (node["address"] for node in nodes_of(cluster)[:2])
    for number, (error, *changes) in enumerate(
        [
            ("'min-t' is not a setting", "min-t = 2"),
            ("'min_t' must be", "min_t = 0"),
            ("not valid TOML", "min_t ="),
            ("not of format 1", "format = 2"),
            ("matching pair", f"key = '{cluster.folder}/node-1/tls.key'"),
            ("taken for the other", "", lambda text: text.replace(two, one)),
        ]
    ):
        with pytest.raises(ThrownError, match=f"ConfigError.*{error}"):
            call(None, "list", config=configured(cluster, tmp_path / str(number), *changes))
    call(None, "close")
    with pytest.raises(ThrownError, match=r"InputError.*closed"):
        call("plain", "names")


def test_a_node_cannot_stand_in_for_another(cluster, call, tmp_path):
    one, two = (node["address"] for node in nodes_of(cluster)[:2])

    def swap(text):
        return two.join(part.replace(two, one) for part in text.split(one))

    config = configured(cluster, tmp_path / "swapped", edit=swap)
    report = call("plain", "retrieve", "empty", audit=True, config=config)["report"]
    assert (report["silent"], report["lying"], report["suspect"]) == ([1, 2], [], [])


def test_three_liars_are_survived_and_a_fourth_bad_node_is_an_error(cluster, call):
    with faulty(cluster, {1: "lie", 4: "flip", 8: "lie"}):
        found = call("symmetric", "retrieve", "guide/intro.md")
        assert found["data"] == FILES["guide/intro.md"].hex()
        assert {*found["report"]["suspect"], *found["report"]["lying"]} <= {1, 4, 8}
        assert call("vendors", "lookup", "key-5") == [ROWS[5]]
        with faulty(cluster, {9: "dead"}), pytest.raises(ThrownError, match="UnavailableError"):
            call("symmetric", "get", "guide/intro.md")


def test_a_hung_node_is_not_waited_for(cluster, call):
    with faulty(cluster, {1: "hang"}):
        found = call("symmetric", "retrieve", "cafe\u0301")
        audited = call("plain", "retrieve", "empty", audit=True, timeout=2)
    assert (found["data"], found["report"]["silent"]) == (b"coffee".hex(), [])
    assert audited["report"]["faults"] == {"1": "no answer in time"}


@contextlib.contextmanager
def impostor(cluster, node, methods):
    """Takes the node's place and certificate. `methods` map a call's requests to raw replies."""

    class Handler(grpc.GenericRpcHandler):
        def service(self, details):
            method = methods.get(details.method.rpartition("/")[2])
            return method and grpc.stream_stream_rpc_method_handler(method)

    folder = cluster.server_config(node).parent
    pair = [(folder / name).read_bytes() for name in ("tls.key", "tls.crt")]
    with faulty(cluster, {node: "dead"}), ThreadPoolExecutor(8) as pool:
        server = grpc.server(pool, [Handler()])
        address = nodes_of(cluster)[node - 1]["address"]
        server.add_secure_port(address, grpc.ssl_server_credentials([pair]))
        server.start()
        try:
            yield
        finally:
            server.stop(0).wait()


def test_a_hostile_node_costs_only_its_own_answer(cluster, call):
    width = -(-call("plain", "info")["slotBytes"] // 4)
    chunk = pb.AnswerResponse(data=bytes(2 * width)).SerializeToString()
    forged = pb.AnswerResponse(newer={"body": b"x", "signature": bytes(64)}).SerializeToString()

    def sending(*messages):
        return lambda *_: iter(messages)

    def stalling(_, context):
        yield chunk
        while context.is_active():
            time.sleep(0.05)

    def denying(_, context):
        yield chunk
        context.abort(grpc.StatusCode.PERMISSION_DENIED, "\x1b[2J" + "no" * 1000)

    def endless(message):
        return lambda *_: itertools.repeat(message)

    methods = dict.fromkeys(("GetManifest", "GetNames", "ListDatasets"), endless(b""))
    with impostor(cluster, 1, methods):
        assert "plain" in [each["name"] for each in call(None, "list")]
        report = call("plain", "retrieve", "empty", audit=True)["report"]
        assert report["lying"] == [1]
        del methods["GetManifest"]
        for reason, methods["Answer"] in [
            ("wrong length", endless(chunk)),
            ("wrong length", endless(b"")),
            ("ended early", sending()),
            ("does not parse", sending(b"\xff\xff\xff")),
            ("size limit", sending(bytes(5 << 20))),
            ("publisher's signature", sending(forged)),
            (r"\u001b[2Jno", denying),
            ("no answer in time", stalling),
        ]:
            found = call("plain", "retrieve", "cafe\u0301", audit=True, timeout=2)
            assert found["data"] == b"coffee".hex()
            ((node, fault),) = found["report"]["faults"].items()
            assert node == "1" and reason in fault and len(fault) < 500


def test_a_node_sees_the_same_for_a_long_a_short_and_an_absent_item(cluster, call):
    seen = []

    def listening(requests, _):
        seen.append([pb.AnswerRequest.FromString(each) for each in requests])
        return iter(())

    with impostor(cluster, 3, {"Answer": listening}):
        call("symmetric", "get", "guide/intro.md", audit=True)
        call("symmetric", "get", "empty", audit=True)
        with pytest.raises(ThrownError, match="NotFoundError") as thrown:
            call("symmetric", "get", "secret-name", audit=True)
    assert "secret-name" not in str(thrown.value)
    assert len({tuple(message.ByteSize() for message in each) for each in seen}) == 1
    assert len({each[0].query for each in seen}) == len({each[0].salt for each in seen}) == 3


def test_a_version_published_during_a_retrieval_is_taken_up(cluster, call):
    folder, first = cluster.client_config.parent, nodes_of(cluster)[0]
    own = [(folder / name).read_bytes() for name in ("tls.key", "tls.crt")]
    tls = grpc.ssl_channel_credentials(first["root"].encode(), *own)
    options = [("grpc.ssl_target_name_override", "node-1.starpir"), ("grpc.enable_http_proxy", 0)]
    unpublished = [{"0": b"", "a": b"new"}]

    def announcing(*_):
        if unpublished:
            publisher.publish(unpublished.pop(), "racing", allow_missing=True)
            request = pb.GetManifestRequest(dataset="racing")
            newer = StorageServiceStub(channel).GetManifest(request).manifest
            yield pb.AnswerResponse(newer=newer).SerializeToString()

    with (
        cluster.publisher() as publisher,
        grpc.secure_channel(first["address"], tls, options) as channel,
    ):
        publisher.publish({"a": b"old"}, "racing")
        with impostor(cluster, 3, {"Answer": announcing}):
            found = call("racing", "retrieve", "a", audit=True)
    assert (found["data"], found["report"]["serial"]) == (b"new".hex(), 2)


def test_a_query_longer_than_one_message(cluster, call):
    files = {str(number): b"%d" % number for number in range(2100)}
    with cluster.publisher() as publisher:
        publisher.publish(files, "many", symmetric=True)
    wanted = list(files)[-256:]
    found = call("many", "retrieveMany", wanted)
    assert found["data"] == [files[name].hex() for name in wanted]
    assert found["report"]["uploadedBytes"] > 9 << 20


def test_a_spent_quota(cluster, call):
    config = cluster.add_client("frugal")
    with cluster.publisher() as publisher:
        publisher.policy.set_quota("frugal", 2)
    assert call("vendors", "lookupMany", ["key-1", "absent"], config=config)["absent"] == []
    with pytest.raises(ThrownError, match="QuotaError") as thrown:
        call("vendors", "lookup", "key-2", config=config)
    assert thrown.value.reply["renews"] > time.time() - 60


def test_new_versions_are_followed_and_old_ones_refused(cluster, call):
    with cluster.publisher() as publisher, cluster.client() as python:
        publisher.publish({"a": b"one"}, "moving", symmetric=True)
        assert call("moving", "get", "a") == b"one".hex()
        publisher.publish({"0": b"", "a": b"two"}, "moving")
        assert call("moving", "get", "a") == b"two".hex()
        (state,) = cluster.client_config.parent.glob("state/serials-*.json")
        assert json.loads(state.read_text())["serials"]["moving"] == 2

        publisher.publish({"a": b"three"}, "moving")
        assert python.dataset("moving").get("a") == b"three"
        recorded = state.read_text()
        assert json.loads(recorded)["serials"]["moving"] == 3
        publisher.delete("moving")
        with pytest.raises(ThrownError, match=r"NotFoundError.*deleted"):
            call("moving", "get", "a")
        assert "moving" not in [each["name"] for each in call(None, "list")]

    state.write_text('{"format": 1, "serials": {"plain": 2}}')
    try:
        with pytest.raises(ThrownError, match=r"UnavailableError.*refuses to go back"):
            call("plain", "get", "empty")
    finally:
        state.write_text(recorded)


def test_both_clients_fold_every_character_alike(project):
    script = """
        import { readFileSync } from "node:fs";
        import { normalise } from "./node_modules/starpir/dist/src/formats/keys/text.js";
        const keys = JSON.parse(readFileSync(0, "utf8")).filter((key) => !/\\p{Cn}/u.test(key));
        console.log(JSON.stringify(keys.map((key) => [key, normalise(key, true)])));
    """
    every = map(chr, range(sys.maxunicode + 1))
    keys = [key for key in every if unicodedata.category(key) not in ("Cn", "Co", "Cs")]
    output = run("node", "--input-type=module", "-e", script, cwd=project, stdin=json.dumps(keys))
    pairs = json.loads(output)
    assert len(pairs) > 140_000
    assert [key for key, folded in pairs if folded != normalise(key, True)] == []
