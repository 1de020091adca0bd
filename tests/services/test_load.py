import asyncio
import json
import signal
import threading
import urllib.request

import grpc
import numpy as np
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from starpir import field
from starpir.errors import BusyError, InputError
from starpir.scheme.params import Params
from starpir_services.runtime import allowances
from starpir_services.runtime.admission import AdmissionQueue
from starpir_services.runtime.config import Capacity
from starpir_services.storage import scanner
from support.grid import eventually
from support.raw import Raw, refusal
from support.samples import FILES, blob

PAIR = Params(2, 1, 1, 0, 0)
MANY = {f"{at:03d}": blob(at, 1000 + 7 * at) for at in range(200)}


def test_admission_is_fair():
    async def main():
        admission, order, release = (
            AdmissionQueue(Capacity(active=4, queued=3, memory_mib=1)),
            [],
            asyncio.Event(),
        )

        async def call(caller, cost=1):
            try:
                with await admission.enter(caller, cost):
                    order.append(caller)
                    await release.wait()
            except BusyError:
                order.append(f"{caller} refused")

        calls = [asyncio.create_task(call(caller)) for caller in "aaaaaabbc"]
        for _ in range(5):
            await asyncio.sleep(0)
        # The greedy caller gets half, and a newcomer takes its last place in the queue.
        assert sorted(order) == ["a", "a", "a refused", "a refused", "b", "b"]
        assert (admission.active, admission.queued) == (4, 3)
        release.set()
        await asyncio.gather(*calls)
        assert order[6:] == ["c", "a", "a"] and admission.active == 0

        release.clear()
        calls = [asyncio.create_task(call(caller, 600_000)) for caller in "de"]
        await asyncio.sleep(0)
        assert (admission.active, admission.queued) == (1, 1)
        for each in calls:
            each.cancel()
        await asyncio.wait(calls)
        assert (admission.active, admission.queued) == (0, 0)
        with pytest.raises(InputError, match=r"allows 1\.0 MiB"):
            await call("f", 2 << 20)

    asyncio.run(main())


@pytest.fixture
def paced(monkeypatch):
    """Cuts shares into many ranges, and lets each one through only when it has a permit."""
    permits = threading.Semaphore(0)

    def scan(*arguments):
        assert permits.acquire(timeout=60)
        field.scan(*arguments)

    monkeypatch.setattr(scanner, "_RANGE_BYTES", 10_000)
    monkeypatch.setattr(scanner, "scan", scan)
    yield permits
    permits.release(10_000)


def test_past_its_capacity_a_node_refuses_one_client_and_serves_another(make_grid, paced):
    grid = make_grid(PAIR, puppets=False, capacity=Capacity(active=4, queued=1))
    grid.publisher.publish(MANY, "many")
    grid.new_client("other")
    greedy, other = Raw(grid, "many"), Raw(grid, "many", "other")
    held = [greedy.nodes[1].Answer(greedy.requests(1)) for _ in range(3)]
    eventually(lambda: grid.metric(1, "starpir_queued_requests") == 1)
    assert refusal(lambda: greedy.answer(1))[0] is grpc.StatusCode.RESOURCE_EXHAUSTED
    held.append(other.nodes[1].Answer(other.requests(1)))
    eventually(lambda: grid.metric(1, "starpir_active_requests") == 3)
    paced.release(10_000)
    assert all(len(list(call)) == 1 for call in held)


def test_a_client_that_never_reads_is_bounded(make_grid, monkeypatch):
    monkeypatch.setattr(allowances, "MAX_CALLS_PER_CLIENT", 3)
    grid = make_grid(PAIR, puppets=False)
    grid.publisher.publish({"big": bytes(30 << 20)}, "big")
    grid.new_client("other")
    idle, other = Raw(grid, "big"), Raw(grid, "big", "other")
    held = [idle.nodes[1].Answer(idle.requests(1)) for _ in range(3)]
    eventually(lambda: grid.metric(1, "starpir_active_requests") == 3)
    assert "3 calls open" in refusal(lambda: idle.answer(1))[1]
    assert other.answer(1).size > 30 << 20
    for call in held:
        call.cancel()
    eventually(lambda: grid.metric(1, "starpir_active_requests") == 0)
    assert idle.answer(1).size > 30 << 20


def test_a_cancelled_call_stops_its_scan(make_grid, paced):
    grid = make_grid(PAIR, puppets=False, scan_threads=1)
    grid.publisher.publish(MANY, "many")
    raw = Raw(grid, "many")
    call = raw.nodes[1].Answer(raw.requests(1))
    paced.release(2)
    eventually(lambda: grid.metric(1, "starpir_scan_steps_total") == 2)
    call.cancel()
    eventually(lambda: grid.metric(1, "starpir_active_requests") == 0)
    paced.release(10_000)
    raw.answer(1)
    raw.answer(2)
    whole = grid.metric(2, "starpir_scan_query_steps_total")
    assert whole > 20 and grid.metric(1, "starpir_scan_query_steps_total") <= whole + 3


@pytest.mark.parametrize("threads", [1, 3])
def test_queries_that_overlap_share_a_pass_and_get_their_own_answers(make_grid, paced, threads):
    grid = make_grid(PAIR, puppets=False, scan_threads=threads)
    grid.publisher.publish(MANY, "many")
    raws, calls = [Raw(grid, "many", batch=batch) for batch in (1, 2, 1, 5, 70)], []
    for raw in raws:
        calls.append(raw.nodes[1].Answer(raw.requests(1)))
        eventually(lambda: grid.metric(1, "starpir_active_requests") == len(calls))
        paced.release(2)
        eventually(lambda: grid.metric(1, "starpir_scan_steps_total") == 2 * len(calls))
    paced.release(10_000)
    together = [np.frombuffer(next(call).data, np.uint8) for call in calls]
    shared = grid.metric(1, "starpir_scan_query_steps_total") - grid.metric(
        1, "starpir_scan_steps_total"
    )
    assert shared > 40
    for raw, answer in zip(raws, together, strict=True):
        assert np.array_equal(raw.answer(1).reshape(-1), answer)


def test_a_real_process_serves_probes_and_metrics_and_drains_on_sigterm(make_grid):
    grid = make_grid(PAIR)
    grid.publisher.publish(FILES, "files", symmetric=True)
    node = grid.start_process(1)
    raw, go_on = Raw(grid, "files"), threading.Event()
    raw.buy()
    expected = raw.answer(1).tobytes()

    def metrics():
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://127.0.0.1:{grid.base_port + 67}/metrics") as page:
            return page.read().decode()

    def unhurried():
        yield from raw.requests(1)
        go_on.wait(60)

    call = raw.nodes[1].Answer(unhurried())
    eventually(lambda: "starpir_active_requests 1.0" in metrics())
    assert 'starpir_calls_total{code="OK",method="Answer"} 1.0' in metrics()
    assert 'starpir_dataset_serial{dataset="files"} 1.0' in metrics()
    with grpc.insecure_channel(f"127.0.0.1:{grid.base_port + 34}") as plain:
        api = plain.unary_unary("/starpir.v1.StorageService/GetStatus")
        assert refusal(lambda: api(b""))[0] is grpc.StatusCode.UNIMPLEMENTED
        probe, states = health_pb2_grpc.HealthStub(plain), health_pb2.HealthCheckResponse
        assert probe.Check(health_pb2.HealthCheckRequest()).status == states.SERVING
        node.process.send_signal(signal.SIGTERM)
        eventually(
            lambda: probe.Check(health_pb2.HealthCheckRequest()).status == states.NOT_SERVING
        )
        assert probe.Check(health_pb2.HealthCheckRequest(service="live")).status == states.SERVING
    go_on.set()
    assert [each.data for each in call] == [expected]
    assert node.process.wait(60) == 0
    lines = [json.loads(line) for line in node.log.read_text().splitlines()]
    assert [line["message"] for line in lines] == ["serving", "draining", "stopped"]
