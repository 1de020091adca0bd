"""Changing a hundred rows, against publishing the whole table."""

import os
import shutil
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

import psutil

from starpir import limits
from starpir_services.bench.jobs import check_lookup
from starpir_services.bench.measure import Line, require
from starpir_services.bench.relay import metered_client
from starpir_services.bench.workbench import Workbench, row
from starpir_services.cluster.local import LocalCluster
from starpir_services.publisher.api import Publisher
from starpir_services.publisher.updating import Updated

Result = TypeVar("Result")

_SEALED_ROWS_PER_GIB = 1_000_000
_PLAIN_ROWS_PER_GIB = 10_000_000
_CHANGED = 100
_UPDATES = 50
_RUNS = 3


@dataclass(frozen=True)
class _Run(Generic[Result]):
    """`cpu` is in seconds, of the publisher with its workers and of all servers."""

    result: Result
    seconds: float
    cpu: float


def run(bench: Workbench) -> Iterator[Line]:
    with LocalCluster() as cluster, cluster.publisher() as publisher:
        yield from _sealed(bench, cluster, publisher)
        publisher.delete("rows")
        count = _PLAIN_ROWS_PER_GIB * bench.size // limits.GIB
        source = bench.table(count)
        whole = _timed(cluster, lambda: publisher.publish(source, "rows", key="id"))
        yield _against(f"update of {count:,} plain rows", _put(cluster, publisher), whole, 1 / 5)


def _sealed(bench: Workbench, cluster: LocalCluster, publisher: Publisher) -> Iterator[Line]:
    count = max(_SEALED_ROWS_PER_GIB * bench.size // limits.GIB, (_UPDATES + 2) * _CHANGED)
    source, name = bench.table(count), f"update of {count:,} sealed rows"
    whole = _timed(cluster, lambda: publisher.publish(source, "rows", key="id", sealed=True))
    before = _lookup_bytes(cluster)

    put, sent = _put(cluster, publisher), whole.result.share_bytes * cluster.params.n
    yield _against(name, put, whole, 1 / 15)
    yield Line(f"{name}, bytes", put.result.moved_bytes, "a publish", sent, "B", "<=", 1 / 20)

    # The source as it was published differs in just the rows that were put.
    again = _timed(cluster, lambda: _checked(publisher.update("rows", source)))
    yield _against(f"{name}, from a whole source", again, whole, 1 / 4)

    full = 0
    for number in range(_UPDATES):
        # A third are new, a third changed and a third removed.
        added, changed, removed = (
            range(start + number * _CHANGED, start + number * _CHANGED + _CHANGED // 3 + more)
            for start, more in ((count, 1), (_CHANGED, 0), (_CHANGED + _CHANGED // 2, 0))
        )
        rows = [*map(row, added), *(_changed(at, number) for at in changed)]
        updated = publisher.update("rows", put=rows, remove=[row(at)["id"] for at in removed])
        full += bool(updated.full_publish)
    after = _lookup_bytes(cluster)
    details = {"full_publishes": full, "new_client_B": after[0], "new_client_before_B": before[0]}
    yield Line(
        f"lookup after {_UPDATES} updates", after[1], "before", before[1], "B", "<=", 1.1, details
    )


def _put(cluster: LocalCluster, publisher: Publisher) -> _Run[Updated]:
    def change(edition: int) -> _Run[Updated]:
        rows = [_changed(at, edition) for at in range(_CHANGED, 2 * _CHANGED)]
        done = _timed(cluster, lambda: _checked(publisher.update("rows", put=rows)))
        with cluster.client() as client:
            require(client.dataset("rows").lookup(rows[0]["id"]) == rows[:1], "update")
        return done

    return min(map(change, range(_RUNS)), key=lambda each: each.seconds)


def _changed(number: int, edition: int) -> dict[str, str]:
    old = row(number)
    return old | {"value": f"x{edition:03d}{old['value'][4:]}"}


def _checked(updated: Updated) -> Updated:
    require((updated.added, updated.changed, updated.removed) == (0, _CHANGED, 0), "update")
    return updated


def _timed(cluster: LocalCluster, work: Callable[[], Result]) -> _Run[Result]:
    servers = [psutil.Process(server.process.pid) for server in cluster.servers.values()]

    def cpu() -> float:
        return sum(sum(each.cpu_times()[:4]) for each in (psutil.Process(), *servers))

    os.sync()
    used, start = cpu(), time.perf_counter()
    result = work()
    return _Run(result, time.perf_counter() - start, cpu() - used)


def _against(name: str, update: _Run[Updated], whole: _Run[Result], target: float) -> Line:
    details = {"cpu_s": update.cpu, "baseline_cpu_s": whole.cpu}
    return Line(name, update.seconds, "a publish", whole.seconds, "s", "<=", target, details)


def _lookup_bytes(cluster: LocalCluster) -> list[int]:
    """Of a new client's first lookup, with its handshakes and the history, and of its second."""
    folder = cluster.client_config.parent
    shutil.rmtree(folder / "state", ignore_errors=True)
    moved = []
    with metered_client(folder) as (client, meter):
        for _ in range(2):
            start = meter.bytes
            check_lookup(client, "rows", audit=True)
            moved.append(meter.bytes - start)
    return moved
