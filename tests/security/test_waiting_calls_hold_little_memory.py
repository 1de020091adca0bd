"""What a caller's open calls hold on a server is bounded, whatever it sends or leaves unread."""

import threading

import grpc
import psutil
import pytest

from starpir.limits import MAX_MESSAGE_BYTES, MIB
from starpir.scheme.params import Params
from starpir.v1 import storage_pb2
from support.grid import eventually
from support.raw import Raw
from support.samples import FILES

PAIR = Params(2, 1, 1, 0, 0)
CALLS = 120


def padded(message):
    """The message, filled up to the limit with a field that nobody knows."""
    size = MAX_MESSAGE_BYTES - 10_000
    length = bytes([size & 127 | 128, size >> 7 & 127 | 128, size >> 14 & 127 | 128, size >> 21])
    return message.SerializeToString() + b"\x7a" + length + bytes(size)


@pytest.mark.parametrize("method", ["Answer", "reflection"])
def test_a_flood_of_large_messages_leaves_a_node_small_and_serving(make_grid, method):
    grid = make_grid(PAIR)
    grid.publisher.publish(FILES, "files")
    node = grid.start_process(1)
    other = grid.new_client("other").dataset("files")
    other.get("empty")
    memory = psutil.Process(node.process.pid).memory_info
    before, raw, over = memory().rss, Raw(grid, "files"), threading.Event()
    grid.on_exit(over.set)
    path, message = "/starpir.v1.StorageService/Answer", padded(next(raw.requests(1)))
    if method == "reflection":
        path = "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo"
        message = padded(storage_pb2.GetStatusRequest())

    def held_open():
        yield message
        over.wait(60)

    start = grid.channel("client", 1).stream_stream(path)
    calls = [start(held_open()) for _ in range(CALLS)]
    sizes = []

    def settled():
        assert other.get("short.txt") == b"hello"
        sizes.append(memory().rss)
        return len(sizes) > 20 and sizes[-1] - sizes[-20] < MIB

    eventually(settled)
    for call in calls:
        call.cancel()
    assert max(sizes) - before < 200 * MIB
    assert eventually(lambda: raw.answer(1).any())


def test_a_message_of_the_largest_size_is_still_served(grid):
    raw = Raw(grid, "plain")
    start = grid.channel("client", 1).stream_stream("/starpir.v1.StorageService/Answer")
    message = padded(next(raw.requests(1)))
    calls = [start(iter([message]), timeout=60) for _ in range(12)]
    assert len({b"".join(call) for call in calls}) == 1
    assert {call.code() for call in calls} == {grpc.StatusCode.OK}
