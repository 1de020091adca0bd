"""Small masks travel on standing streams, under the rules of GetMask."""

import asyncio
import contextlib
import os
import queue
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from grpc import StatusCode as Code

from starpir import UnavailableError, background, limits
from starpir.config.party import Party
from starpir.scheme.params import Params
from starpir.transport import beacon as beacon_calls
from starpir.transport.channels import Channels
from starpir.v1.beacon_pb2 import GetMaskRequest, StreamMasksRequest, TicketMask
from starpir.v1.beacon_pb2_grpc import MaskServiceStub
from starpir.v1.ticket_pb2 import SignedTicket
from starpir_services.beacon import masks
from starpir_services.beacon.outbox import Outbox
from starpir_services.cluster import ceremony
from starpir_services.cluster.folders import Ports
from starpir_services.runtime.config import Capacity
from starpir_services.storage import maskline
from support.grid import eventually
from support.raw import Raw, refusal

PAIR = Params(2, 1, 1, 0, 0)
SMALL = {str(at): os.urandom(300) for at in range(40)}


class Stream:
    def __init__(self, grid, party):
        self.stub, self._requests = MaskServiceStub(grid.channel(party, 0)), queue.SimpleQueue()
        self._call = self.stub.StreamMasks(iter(self._requests.get, None), timeout=60)
        grid.on_exit(lambda: self._requests.put(None))

    def ask(self, *tickets):
        """Their masks, passing over any that come unasked."""
        self._requests.put(StreamMasksRequest(tickets=tickets))
        found = {}
        while not all(each.signature in found for each in tickets):
            found |= self.read()
        return [found[each.signature] for each in tickets]

    def read(self):
        return {each.signature: each.data for each in next(self._call).masks}

    def by_call(self, ticket):
        return b"".join(each.data for each in self.stub.GetMask(GetMaskRequest(ticket=ticket)))


@pytest.fixture
def pair(make_grid):
    grid = make_grid(PAIR, puppets=False)
    grid.publisher.publish(SMALL, "small", symmetric=True)
    return grid


def ticket(grid, dataset="small"):
    return Raw(grid, dataset).buy().ticket


def calls(grid, method):
    return grid.metric(0, "starpir_calls_total", method=method, code="OK")


def get_all(grid):
    with ThreadPoolExecutor(len(SMALL)) as pool:
        assert list(pool.map(grid.client.dataset("small").get, SMALL)) == list(SMALL.values())


def test_a_node_gets_its_own_masks_and_none_for_a_bad_ticket(make_grid):
    grid = make_grid(Params(3, 2, 1, 0, 0))
    grid.publisher.publish(SMALL, "small", symmetric=True)
    grid.publisher.publish({"a": bytes(300_000)}, "large", symmetric=True)
    first, second, large = ticket(grid), ticket(grid), ticket(grid, "large")
    forged = SignedTicket(body=first.body, signature=os.urandom(64))
    one, two = Stream(grid, "node-1"), Stream(grid, "node-2")
    for node in (one, two):
        expected = [node.by_call(first), b"", b"", node.by_call(second)]
        assert node.ask(first, forged, large, second) == expected
    assert two.ask(first) != one.ask(first) != one.ask(second)
    grid.skew[0] = 1000
    assert one.ask(first) == [b""]
    assert refusal(lambda: one.ask(*17 * [first]))[0] is Code.INVALID_ARGUMENT


def test_a_new_tickets_masks_go_ahead_to_each_node_that_listens(make_grid):
    grid = make_grid(Params(3, 2, 1, 0, 0))
    grid.publisher.publish(SMALL, "small", symmetric=True)
    grid.publisher.publish({"a": bytes(300_000)}, "large", symmetric=True)
    earlier, nodes = ticket(grid), [Stream(grid, "node-1"), Stream(grid, "node-3")]
    assert all(all(node.ask(earlier)) for node in nodes)
    ticket(grid, "large")
    grid.publisher.policy.set_quota("client", 0)
    assert refusal(lambda: ticket(grid))[0] is Code.RESOURCE_EXHAUSTED
    grid.publisher.policy.set_quota("client", None)
    paid = ticket(grid)
    for node in nodes:
        assert node.read() == {paid.signature: node.by_call(paid)}


def test_a_node_with_many_replicas_gets_only_what_it_asks_for(pair):
    earlier, streams = ticket(pair), [Stream(pair, "node-1") for _ in range(3)]
    assert all(all(each.ask(earlier)) for each in streams)
    ticket(pair)
    streams[0]._requests.put(StreamMasksRequest(tickets=[earlier]))
    assert list(streams[0].read()) == [earlier.signature]


def test_a_mask_that_came_ahead_is_used_and_opens_no_other_query(pair, monkeypatch):
    monkeypatch.setattr(maskline, "_OPEN_SECONDS", 5)
    came, settle = [], maskline._Stream._settle
    monkeypatch.setattr(
        maskline._Stream, "_settle", lambda *given: came.append(given[1]) or settle(*given)
    )
    raw = Raw(pair, "small")
    raw.buy()
    raw.answer(1)
    raw.aim([1])
    signature = raw.buy().ticket.signature
    eventually(lambda: signature in came)
    other = os.urandom(len(raw.queries[1]))
    assert refusal(lambda: raw.answer(1, query=other))[0] is Code.PERMISSION_DENIED
    ahead = raw.answer(1).tobytes()
    assert came.count(signature) == 1
    assert raw.answer(1).tobytes() == ahead and came.count(signature) == 2


def test_an_outbox_holds_one_reply_for_a_node_that_does_not_read():
    async def test():
        outbox, asked = Outbox(), TicketMask(signature=b"asked")
        for number in range(100):
            outbox.offer(TicketMask(signature=bytes([number])))
        putting = asyncio.create_task(outbox.put([asked]))
        await asyncio.sleep(0)
        assert not putting.done() and len(await outbox.take()) == 16
        await putting
        outbox.close()
        assert [await outbox.take(), await outbox.take()] == [[asked], []]

    background.run(test())


def test_a_replaced_operator_gets_nothing_more_on_an_open_stream(pair, tmp_path):
    paid, old = ticket(pair), Stream(pair, "node-2")
    assert all(old.ask(paid))
    pair.stop(2)
    (pair.folder / "node-2").rename(tmp_path / "gone")
    address = pair.spare_address(0)
    ceremony.init_operator(pair.folder / "node-2", 2, address, Ports(address))
    ceremony.assemble(pair.folder, sorted(pair.folder.glob("node-*/operator.toml")), {}, [])
    time.sleep(0.05)
    assert refusal(lambda: old.ask(paid))[0] is Code.PERMISSION_DENIED


def test_lookups_share_streams_which_end_by_themselves(pair, monkeypatch):
    monkeypatch.setattr(maskline, "_OPEN_SECONDS", 0.5)
    for _ in range(2):
        before = calls(pair, "StreamMasks")
        get_all(pair)
        eventually(lambda before=before: calls(pair, "StreamMasks") >= before + 2)
    assert calls(pair, "GetMask") == 0 and calls(pair, "StreamMasks") < len(SMALL)


def test_a_node_with_too_many_streams_uses_calls_and_hinders_no_other(pair, monkeypatch):
    monkeypatch.setattr(masks, "_STANDING", Capacity(active=1, queued=0))
    paid = ticket(pair)
    held = Stream(pair, "node-1")
    assert all(held.ask(paid))
    get_all(pair)
    eventually(lambda: calls(pair, "GetMask") == len(SMALL))


def test_streams_that_only_listen_leave_room_for_their_nodes_calls(pair):
    paid = ticket(pair)
    streams = [Stream(pair, "node-1") for _ in range(32)]
    for each in streams:
        [mask] = each.stub.GetMask(GetMaskRequest(ticket=paid), timeout=20)
    assert streams[-1].ask(paid) == [mask.data]


def test_a_node_keeps_only_so_many_masks_ahead_and_only_small_ones():
    ahead, small = {}, bytes(limits.SMALL_ANSWER_BYTES)
    stream = maskline._Stream(ahead)
    signatures = [number.to_bytes(64) for number in range(300)]
    for signature in signatures:
        stream._settle(signature, small)
    stream._settle(os.urandom(64), small + b"x")
    stream._settle(os.urandom(65), small)
    assert list(ahead) == signatures[-256:]


def test_streams_come_back_after_a_restart_under_load_and_stop_when_idle(pair, monkeypatch):
    monkeypatch.setattr(maskline, "_OPEN_SECONDS", 0.5)
    begun, ended, got, carry = [], [], [], maskline._Stream.carry

    async def watched(stream, start):
        begun.append(stream)
        try:
            return await carry(stream, start)
        finally:
            ended.append(stream)

    def keep_asking():
        while not stop.is_set():
            with contextlib.suppress(UnavailableError):
                got.append(dataset.get("7"))

    monkeypatch.setattr(maskline._Stream, "carry", watched)
    process, stop = pair.start_process(0).process, threading.Event()
    dataset = pair.client.dataset("small")
    with ThreadPoolExecutor(1) as pool:
        asking = pool.submit(keep_asking)
        try:
            eventually(lambda: len(ended) >= 4)
            process.terminate()
            assert process.wait(60) == 0
            pair.start(0)
            before = len(got)
            eventually(lambda: len(got) > before + 20 and calls(pair, "StreamMasks") >= 2)
        finally:
            stop.set()
    asking.result()
    assert set(got) == {SMALL["7"]}
    eventually(lambda: len(ended) == len(begun))


def test_a_waiter_that_gives_up_takes_no_others_mask(pair):
    tickets = [ticket(pair) for _ in range(20)]
    expected = list(map(Stream(pair, "node-1").by_call, tickets))

    async def ask():
        channels = Channels(Party(pair.config(1)))
        line = channels.beacon(pair.description.beacon.addresses[0], maskline.MaskLine)
        asking = [asyncio.create_task(line.ask(each)) for each in tickets]
        # One before its ticket leaves, one while it is on its way, and one in the next message.
        for at in (0, 3, 18):
            await asyncio.sleep(0)
            asking[at].cancel()
        got = await asyncio.gather(*asking, return_exceptions=True)
        await channels.close()
        return got

    got = background.run(ask())
    assert [at for at, mask in enumerate(got) if mask != expected[at]] == [0, 3, 18]


def test_a_hung_beacon_is_noticed_on_an_open_stream(pair, monkeypatch):
    process = pair.start_process(0).process
    raw = Raw(pair, "small")
    raw.buy()
    expected = raw.answer(1).tobytes()
    with monkeypatch.context() as patch:
        patch.setattr(beacon_calls, "_ATTEMPT_SECONDS", 0.2)
        process.send_signal(signal.SIGSTOP)
        code, details = refusal(lambda: raw.answer(1))
        process.send_signal(signal.SIGCONT)
    assert code is Code.UNAVAILABLE and "no mask" in details
    assert raw.answer(1).tobytes() == expected


def test_a_beacon_of_the_first_release_gives_masks_by_call(pair):
    get_all(pair)
    pair.start_process(0, first_release=True)
    get_all(pair)
