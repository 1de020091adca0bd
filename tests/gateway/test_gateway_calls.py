"""The gateway in front of real services, where node 2 lies."""

import contextlib
import json
import random
import signal
import time

import grpc
import pytest
from google.protobuf.descriptor_pb2 import FileDescriptorProto
from grpc import StatusCode
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection_pb2, reflection_pb2_grpc

from starpir.v1 import gateway_pb2 as pb
from starpir_services import LocalCluster

QUOTA = 6
LARGE = random.Random(1).randbytes(5 << 20)
FILES = {"secret-plan.txt": b"attack at dawn", "empty": b"", "café/ü.txt": b"unicode"}
NAMES = {f"{number:04}" + "/abcdefghi" * 350: b"" for number in range(1300)}
ROWS = [
    {"id": "secret-key", "text": "first"},
    {"id": "other", "text": "ünï"},
    {"id": "secret-key", "text": "second"},
]
AUDIT = pb.RetrievalOptions(audit=True)


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(nodes=5, k=1, quota=QUOTA, faults={2: "lie"}) as cluster:
        with cluster.publisher() as publisher:
            publisher.publish(FILES, "docs")
            publisher.publish(FILES, "paid", symmetric=True)
            publisher.publish({"large": LARGE}, "large", sealed=True)
            publisher.publish(NAMES, "names")
            publisher.publish(ROWS, "table", key="id", sealed=True)
        yield cluster


@pytest.fixture(scope="module")
def gateway(cluster, running):
    with running(cluster.client_config, "--max-active", 1, "--max-open", 2) as gateway:
        yield gateway


def get(gateway, dataset="docs", name="secret-plan.txt", timeout=None, **options):
    request = pb.GetRequest(dataset=dataset, name=name, options=options)
    return gateway.stub.Get(request, timeout=timeout)


def content(stream):
    return b"".join(part.data for part in stream)


def failure(stream):
    with pytest.raises(grpc.RpcError) as caught:
        list(stream)
    return caught.value


def records(gateway):
    return [json.loads(line) for line in gateway.server.log.read_text().splitlines()]


def wait_until(condition):
    ends = time.monotonic() + 15
    while not condition():
        assert time.monotonic() < ends
        time.sleep(0.02)


@contextlib.contextmanager
def frozen(cluster, *nodes):
    processes = [cluster.servers[node].process for node in nodes]
    for process in processes:
        process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        for process in processes:
            process.send_signal(signal.SIGCONT)


def fill(gateway):
    """Sends three audits to a gateway with room for two, and returns those that it holds."""
    calls = [get(gateway, timeout=300, audit=True) for _ in range(3)]
    wait_until(lambda: any(call.done() for call in calls))
    (refused,) = (call for call in calls if call.done())
    assert refused.code() is StatusCode.UNAVAILABLE
    assert "--max-open" in refused.details()
    return [call for call in calls if call is not refused]


def test_lists_datasets(gateway):
    found = {each.name: each for p in gateway.stub.List(pb.ListRequest()) for each in p.datasets}
    assert found.keys() == {"docs", "paid", "large", "names", "table"}
    assert (found["paid"].kind, found["paid"].mode, found["paid"].n) == ("folder", "symmetric", 5)
    (table,) = gateway.stub.List(pb.ListRequest(dataset="table"))
    assert (table.datasets[0].columns, table.datasets[0].key) == (["id", "text"], "id")


def test_lists_more_names_than_fit_a_message(gateway):
    assert sum(map(len, NAMES)) > 4 << 20
    parts = gateway.stub.List(pb.ListRequest(dataset="names"))
    assert sorted(name for part in parts for name in part.names) == sorted(NAMES)


@pytest.mark.parametrize("name", FILES)
def test_gets_an_item_and_names_the_liar(gateway, name):
    parts = list(get(gateway, name=name, audit=True))
    assert content(parts) == FILES[name]
    assert (parts[0].report.lying, parts[0].report.serial) == ([2], 1)


def test_gets_an_item_larger_than_a_message(gateway):
    assert content(get(gateway, "large", "large")) == LARGE


def test_looks_up_several_keys(gateway):
    keys = ["secret-key", "absent", "other", "secret-key"]
    parts = list(gateway.stub.Lookup(pb.LookupRequest(dataset="table", keys=keys, options=AUDIT)))
    assert [(part.key, [dict(row.cells) for row in part.rows]) for part in parts] == [
        ("secret-key", [ROWS[0], ROWS[2]]),
        ("absent", []),
        ("other", [ROWS[1]]),
    ]
    assert [part.HasField("report") for part in parts] == [True, False, False]
    assert parts[0].report.lying == [2]


def test_an_invalid_key_cannot_be_taken_for_an_absent_one(cluster, gateway):
    with cluster.publisher() as publisher:
        publisher.publish([{"net": "192.0.2.0/24"}], "nets", key="net", key_type="ip")
    try:
        keys = ["hush", "192.0.2.9", "192.0.3.9"]
        request = pb.LookupRequest(dataset="nets", keys=keys, report_invalid=True)
        parts = [(p.key, len(p.rows), bool(p.invalid)) for p in gateway.stub.Lookup(request)]
        assert parts == [("hush", 0, True), ("192.0.2.9", 1, False), ("192.0.3.9", 0, False)]

        stream = gateway.stub.Lookup(pb.LookupRequest(dataset="nets", keys=keys))
        assert [next(stream).key, next(stream).key] == keys[1:]
        refusal = failure(stream)
        assert refusal.code() is StatusCode.INVALID_ARGUMENT and "hush" not in refusal.details()
        (info,) = next(gateway.stub.List(pb.ListRequest(dataset="nets"))).datasets
        assert (info.key_type, info.probes) == ("ip", 1)
    finally:
        with cluster.publisher() as publisher:
            publisher.delete("nets")


def test_trust_and_thrift_reach_the_sdk(gateway):
    # t=2 is possible on five nodes only if the explicit r=0 counts.
    assert content(get(gateway, t=2, r=0)) == FILES["secret-plan.txt"]
    assert "impossible" in failure(get(gateway, t=2)).details()
    assert "thrifty" in failure(get(gateway, audit=True, thrifty=True)).details()


def test_statuses(gateway):
    def lookup(dataset, keys):
        return gateway.stub.Lookup(pb.LookupRequest(dataset=dataset, keys=keys))

    raw = gateway.channel.unary_stream("/starpir.v1.GatewayService/Get")
    assert failure(get(gateway, dataset="nothing")).code() is StatusCode.NOT_FOUND
    assert failure(get(gateway, name="nothing")).code() is StatusCode.NOT_FOUND
    for call in (
        lambda: get(gateway, dataset=""),
        lambda: get(gateway, name=""),
        lambda: get(gateway, dataset="table"),
        lambda: get(gateway, t=0),
        lambda: lookup("docs", ["a"]),
        lambda: lookup("table", []),
        lambda: lookup("table", ["a"] * 4097),
        lambda: raw(b"\x12\x01\xff"),
    ):
        assert failure(call()).code() is StatusCode.INVALID_ARGUMENT


def test_a_spent_quota_says_when_it_renews(gateway):
    for _ in range(QUOTA):
        assert content(get(gateway, "paid")) == FILES["secret-plan.txt"]
    error = failure(get(gateway, "paid"))
    assert error.code() is StatusCode.RESOURCE_EXHAUSTED
    renews = int(dict(error.trailing_metadata())["starpir-renews-unix"])
    assert 0 < renews - time.time() <= 86_400


def test_an_audit_of_a_hung_node_replies_within_the_deadline(cluster, gateway):
    with frozen(cluster, 5):
        parts = list(get(gateway, timeout=3, audit=True))
    assert content(parts) == FILES["secret-plan.txt"]
    assert parts[0].report.silent == [5]


def test_a_missed_deadline(cluster, gateway):
    with frozen(cluster, 1, 3, 4, 5):
        assert failure(get(gateway, timeout=1)).code() is StatusCode.DEADLINE_EXCEEDED


def test_calls_are_bounded_and_cancelling_frees_their_places(cluster, gateway):
    def cancelled():
        return sum(record.get("code") == "CANCELLED" for record in records(gateway))

    with frozen(cluster, 5):
        held, before = fill(gateway), cancelled()
        for call in held:
            call.cancel()
        wait_until(lambda: cancelled() >= before + 2)
        assert content(get(gateway, timeout=15)) == FILES["secret-plan.txt"]


def test_health_and_reflection(gateway):
    service = "starpir.v1.GatewayService"
    for name in ("", service):
        request = health_pb2.HealthCheckRequest(service=name)
        state = health_pb2_grpc.HealthStub(gateway.channel).Check(request)
        assert state.status == state.SERVING
    ask = reflection_pb2.ServerReflectionRequest
    listed, described = reflection_pb2_grpc.ServerReflectionStub(
        gateway.channel
    ).ServerReflectionInfo(iter([ask(list_services=""), ask(file_containing_symbol=service)]))
    assert service in [each.name for each in listed.list_services_response.service]
    (file,) = described.file_descriptor_response.file_descriptor_proto
    methods = FileDescriptorProto.FromString(file).service[0].method
    assert [method.name for method in methods] == ["List", "Get", "Lookup"]


def test_logs_are_json_without_names_or_keys(gateway):
    before = len(records(gateway))
    content(get(gateway))
    failure(get(gateway, name="secret-missing"))
    failure(get(gateway, dataset="secret/swapped", name="docs"))
    failure(get(gateway, dataset="secret-swapped", name="docs"))
    list(gateway.stub.Lookup(pb.LookupRequest(dataset="table", keys=["secret-key"])))
    codes = [each["code"] for each in records(gateway)[before:] if "code" in each]
    assert codes == ["OK", "NOT_FOUND", "INVALID_ARGUMENT", "NOT_FOUND", "OK"]
    assert "secret" not in gateway.server.log.read_text()


def test_sigterm_lets_open_calls_end_and_a_successor_start(cluster, running, tmp_path):
    path = tmp_path / "s"
    arguments = (cluster.client_config, "--socket", path, "--max-open", 2)
    with running(*arguments) as old, contextlib.ExitStack() as stack:
        with frozen(cluster, 5):
            held = fill(old)
            old.server.process.terminate()
            wait_until(lambda: not path.exists())
            new = stack.enter_context(running(*arguments))
            assert old.server.running
        assert [content(call) for call in held] == [FILES["secret-plan.txt"]] * 2
        assert old.server.process.wait(10) == 0
        assert path.is_socket()
        assert content(get(new)) == FILES["secret-plan.txt"]


def test_a_cover_narrows_the_download(cluster, running):
    with cluster.publisher() as publisher:
        publisher.publish({"small": b"hello", "large": LARGE[:200_000]}, "uneven")
    config = cluster.client_config.with_name("covered.toml")
    config.write_text('cover = "4KiB"\n' + cluster.client_config.read_text())
    seen = []
    with running(config, "--socket", config.with_name("covered.sock")) as gateway:
        for options in ({"cover": 1000}, {}, {"cover": 0}):
            first, *rest = get(gateway, "uneven", "small", audit=True, **options)
            assert content([first, *rest]) == b"hello"
            report = first.report
            seen.append((report.cover_bytes, report.cover_items, report.downloaded_bytes > 100_000))
        request = pb.LookupRequest(dataset="table", keys=["other"], options={"cover": 1000})
        assert failure(gateway.stub.Lookup(request)).code() == StatusCode.INVALID_ARGUMENT
    assert seen == [(1024, 1, False), (4096, 1, False), (0, 0, True)]
