"""A large batch shares the scan with single lookups, and a quick scan changes no thread."""

import asyncio
import os
import threading

import numpy as np
from prometheus_client import CollectorRegistry

from starpir import field
from starpir.scheme.groups import Grouping
from starpir_services.storage import scanner
from starpir_services.storage.sharefile import Share
from support.raw import Raw


def test_a_single_query_overtakes_the_same_clients_batch(grid, monkeypatch):
    monkeypatch.setattr(scanner, "_RANGE_BYTES", 1000)
    files = {str(at): os.urandom(4000) for at in range(400)}
    large = Share(grid.share(1, grid.publisher.publish(files, "turns")))
    small = Share(grid.share(1, grid.publisher.publish({"a": b"a"}, "turn")))

    async def order():
        pool, finished = scanner.Scanner(1, CollectorRegistry()), []

        def submit(name, share, grouping):
            query = np.ones((grouping.tables, share.header.slot_count, 1), np.uint8)
            result = pool.submit("alice", scanner.Window(share, 1, 1018, 0, 1018), query, grouping)
            result.add_done_callback(lambda _: finished.append(name))
            return result

        # Under the lock, so that the scan finds both waiting.
        with pool._changed:
            both = (
                submit("batch", large, Grouping(4, 9, bytes(32))),
                submit("one", small, Grouping(1)),
            )
        await asyncio.gather(*both)
        pool.close()
        return finished

    assert asyncio.run(order()) == ["one", "batch"]


def test_only_a_quick_scan_of_a_warm_share_is_done_on_the_spot(grid, monkeypatch):
    grid.publisher.publish({"a": os.urandom(4000), "b": b"b"}, "quick")
    raw, threads = Raw(grid, "quick"), []

    def scan(*arguments):
        threads.append(threading.current_thread().name)
        field.scan(*arguments)

    monkeypatch.setattr(scanner, "scan", scan)
    answers = [raw.answer(1).tobytes() for _ in range(2)]
    monkeypatch.setattr(scanner, "_ON_THE_SPOT_BYTES", 1000)
    assert answers == 2 * [raw.answer(1).tobytes()]
    assert threads == ["scan", "starpir", "scan"]
