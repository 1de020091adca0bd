"""Many keys in one call, against a query for each key in the table as published by default."""

import contextlib
import functools
import statistics
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from unittest import mock

from starpir import Client, DatasetInfo, Report, limits
from starpir.scheme import layout, plan
from starpir.scheme.params import Params
from starpir_services.bench.jobs import check_lookups, watch
from starpir_services.bench.measure import Line, best_seconds
from starpir_services.bench.relay import metered_client
from starpir_services.bench.retrieval import cpu_seconds
from starpir_services.bench.workbench import KEY_BYTES, VALUE_BYTES, Workbench
from starpir_services.cluster.local import LocalCluster
from starpir_services.publisher import measuring

_KEYS = 1024
_SHORT_VALUE_BYTES = 32
_SIZES = (1, 2, 4, 8, 16, 32, 64, 256, 1024, 4096, 16_384)
_SECONDS_PER_SIZE = 1.5
_MOST_RUNS = 25
# What Microsoft's APSI moves for 1,024 keys in a million rows with such values.
_APSI_BYTES = 12.3e6
_UNGROUPED = "a query for each key"


@contextlib.contextmanager
def _ungrouped() -> Iterator[None]:
    """This process's clients ask as they would ask nodes of the first release."""

    def choose(params: Params, slots: int, _: int, items: int) -> list[layout.Layout]:
        return layout.ungrouped(params, slots, items)

    with mock.patch.object(layout, "cheapest", choose):
        yield


@dataclass(frozen=True)
class _Table:
    """The workbench's rows on a cluster. A copy's name is the batch that it is sized for."""

    bench: Workbench
    cluster: LocalCluster
    rows: int
    value_bytes: int
    sealed: bool = False

    def publish(self, batch: int) -> DatasetInfo:
        source = self.bench.table(self.rows, self.value_bytes)
        with self.cluster.publisher() as publisher:
            done = publisher.publish(source, f"{batch}", key="id", sealed=self.sealed, batch=batch)
        return done.info

    def look_up(self, client: Client, batch: int, keys: int, **options: bool) -> Report:
        return check_lookups(client, f"{batch}", keys, self.rows, self.value_bytes, **options)

    def moved(self, batch: int, keys: int, option: str = "audit") -> int:
        """To and from the nodes, with the handshakes."""
        with metered_client(self.cluster.client_config.parent) as (client, meter):
            self.look_up(client, batch, keys, **{option: True})
            return meter.bytes

    def servers_cpu(self, client: Client, batch: int, runs: int) -> float:
        pids = [server.process.pid for server in self.cluster.servers.values()]
        self.look_up(client, batch, 1, audit=True)
        before = cpu_seconds(pids)
        for _ in range(runs):
            self.look_up(client, batch, _KEYS, audit=True)
        return (cpu_seconds(pids) - before) / runs

    def against_plan(self, keys: int) -> Line:
        with self.cluster.client() as client:
            report = self.look_up(client, keys, keys, audit=True)
        moved = report.uploaded_bytes + report.downloaded_bytes
        p = self.cluster.params
        data = measuring.even_table(self.rows, KEY_BYTES + 1 + self.value_bytes, self.sealed)
        cost = plan.cost_of(p, data, keys)
        planned = p.n * (cost.upload + cost.download)
        name = f"plan's error, {self.label(keys)}"
        return Line(name, abs(planned - moved), "queries and answers", moved, "B", "<=", 0.1)

    def label(self, keys: int | None = None) -> str:
        rows = f"{self.rows:,} {'sealed ' * self.sealed}rows"
        return rows if keys is None else f"{keys:,} key{'s' * (keys > 1)} in {rows}"


def run(bench: Workbench) -> Iterator[Line]:
    rows = 100_000 * bench.size // limits.GIB
    with LocalCluster() as cluster:
        yield from _sealed(_Table(bench, cluster, 10 * rows, _SHORT_VALUE_BYTES, sealed=True))
        yield from _large(_Table(bench, cluster, 100 * rows, VALUE_BYTES))
        yield from _whole(_Table(bench, cluster, rows, _SHORT_VALUE_BYTES))
    with LocalCluster(nodes=3, k=1, t=1, b=0, r=1) as cluster:
        table = _Table(bench, cluster, 10 * rows, _SHORT_VALUE_BYTES, sealed=True)
        table.publish(_KEYS)
        moved = table.moved(_KEYS, _KEYS, "thrifty")
    name = f"{table.label(_KEYS)} at (3,1,1,0,1), --thrifty, on the wire"
    yield Line(name, moved, "APSI", _APSI_BYTES, "B", "<=", 1)


def _sealed(table: _Table) -> Iterator[Line]:
    table.publish(1)
    info, label = table.publish(_KEYS), table.label(_KEYS)
    moved = table.moved(_KEYS, _KEYS)
    yield Line(f"{label}, on the wire", moved, "limit", 30e6, "B", "<=", 1, _buckets(info))
    with table.cluster.client() as client:
        ours = table.servers_cpu(client, _KEYS, 3)
        with _ungrouped():
            theirs = table.servers_cpu(client, 1, 1)
    yield Line(f"{label}, servers' CPU", ours, _UNGROUPED, theirs, "s", "<=", 0.15)
    yield from map(table.against_plan, (1, _KEYS))


def _large(table: _Table) -> Iterator[Line]:
    default = table.publish(1)
    info, label = table.publish(_KEYS), table.label(_KEYS)
    moved = table.moved(_KEYS, _KEYS)
    yield Line(f"{label}, on the wire", moved, "limit", 70e6, "B", "<=", 1, _buckets(info))
    with table.cluster.client() as client:
        jobs = {str(n): functools.partial(table.look_up, client, n, n) for n in (1, _KEYS)}
        one, many = best_seconds(jobs, 5).values()
    yield Line(f"{label}, time", many, "one key, default buckets", one, "s", "<=", 15)
    yield from map(table.against_plan, (1, _KEYS))
    yield _beside_a_batch(table, one)
    yield _slowest_size(table, default, [size for size in _SIZES if 8 <= size <= 64])


def _whole(table: _Table) -> Iterator[Line]:
    info, params, label = table.publish(1), table.cluster.params, table.label(table.rows)
    every_slot = [layout.Layout(info.slots, 1, info.slots, 0)]
    floor = params.n * layout.traffic(params, info.slots, info.slot_bytes, every_slot)[1]
    moved = table.moved(1, table.rows)
    yield Line(f"{label}, on the wire", moved, "every slot's answer", floor, "B", "<=", 2)
    cost = watch(table.cluster, "lookups", 1, table.rows, table.rows, table.value_bytes)
    yield Line(f"{label}, memory", cost.peak_mib, "limit", 400, "MiB", "<=", 1, vars(cost))
    yield _slowest_size(table, info, [size for size in _SIZES if size <= table.rows])


def _slowest_size(table: _Table, info: DatasetInfo, sizes: Sequence[int]) -> Line:
    """The size of batch that gains least from the client's choice of requests.

    Where both ways make the same requests, the ratio in the details shows the noise.
    """
    times = {}
    with table.cluster.client() as client:
        for size in sizes:
            job = functools.partial(table.look_up, client, 1, size)
            jobs = {"ours": job, "theirs": _ungrouped()(job)}
            first = best_seconds(jobs, 1)
            runs = min(int(_SECONDS_PER_SIZE / sum(first.values())), _MOST_RUNS)
            rest = best_seconds(jobs, runs)
            times[size] = [min(first[name], rest[name]) for name in jobs]
    details = {f"ratio_at_{size}": ours / theirs for size, (ours, theirs) in times.items()}
    stored = table.cluster.params, info.slots, info.slot_bytes
    grouped = [size for size in sizes if layout.cheapest(*stored, size)[0].groups > 1]
    ours, theirs = max((times[size] for size in grouped or sizes), key=lambda two: two[0] / two[1])
    name = f"the worst grouped batch of {sizes[0]:,} to {table.label(sizes[-1])}"
    return Line(name, ours, _UNGROUPED, theirs, "s", "<=", 1.15, details)


def _beside_a_batch(table: _Table, alone: float) -> Line:
    """A lookup that had to queue behind the batch would take about as long as the batch."""
    keys, times = 8 * _KEYS, []
    job = ("lookups", _KEYS, keys, table.rows, table.value_bytes)
    with table.cluster.client() as client, ThreadPoolExecutor(1) as pool:
        table.look_up(client, 1, 1)
        batch = pool.submit(watch, table.cluster, *job)
        while not batch.done():
            start = time.perf_counter()
            table.look_up(client, 1, 1)
            times.append(time.perf_counter() - start)
    details = {"alone_s": alone, "median_s": statistics.median(times)}
    name = f"the slowest lookup beside {table.label(keys)}"
    return Line(name, max(times), "that batch", batch.result().seconds, "s", "<=", 0.25, details)


def _buckets(info: DatasetInfo) -> dict[str, float]:
    return {"buckets": info.slots, "bucket_bytes": info.slot_bytes}
