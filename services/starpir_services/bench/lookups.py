"""What a small lookup costs each party, against bare calls, and how many a cluster sustains."""

import asyncio
import itertools
import os
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterator
from functools import partial

import numpy as np

from starpir import AsyncClient, AsyncDataset, background, limits
from starpir.formats.shape import Shape
from starpir.transport import calls
from starpir.transport.holdings import get_manifest
from starpir_services.bench import bare
from starpir_services.bench.measure import Line, require
from starpir_services.bench.retrieval import cpu_seconds
from starpir_services.bench.workbench import Workbench, row
from starpir_services.cluster.local import BEACON, LocalCluster

_ROWS = 100_000
# With --mib 1024 or more. A smaller run has fewer rows, and is shorter.
_LOOKUPS_PER_TURN = 96
_LOAD_SECONDS = 3.0
_TURNS = 4
_TOGETHER = 16
_CALLERS = (1, 16, 64)
_MODES = ("plain", "sealed")


class _Table:
    def __init__(self, dataset: AsyncDataset, rows: int) -> None:
        self._dataset = dataset
        self._numbers = itertools.cycle(range(0, rows, 7))

    async def look_up(self, callers: int, more: Callable[[], bool]) -> list[float]:
        """The milliseconds of each lookup. One that fails or is wrong ends the benchmark."""
        times = []

        async def caller() -> None:
            while more():
                wanted, start = row(next(self._numbers)), time.perf_counter()
                require(list(await self._dataset.lookup(wanted["id"])) == [wanted], "lookup")
                times.append(1000 * (time.perf_counter() - start))

        await asyncio.gather(*(caller() for _ in range(callers)))
        return times

    async def repeat(self, callers: int, times: int) -> None:
        started = itertools.count()
        await self.look_up(callers, lambda: next(started) < times)


def run(bench: Workbench) -> Iterator[Line]:
    scale = min(bench.size / limits.GIB, 1)
    rows = max(int(scale * _ROWS), 100)
    with LocalCluster() as cluster:
        with cluster.publisher() as publisher:
            publisher.publish(bench.table(rows), "plain", key="id")
            publisher.publish(bench.table(rows), "sealed", key="id", symmetric=True)
        with bare.beside(cluster) as servers:
            yield from background.run(_measure(cluster, servers, rows, max(scale, 1 / 12)))


async def _measure(
    cluster: LocalCluster, servers: bare.BareServers, rows: int, length: float
) -> list[Line]:
    try:
        async with AsyncClient.from_config(cluster.client_config) as client:
            tables = {mode: _Table(client.dataset(mode), rows) for mode in _MODES}
            lines = await _costs(cluster, servers, tables, round(length * _LOOKUPS_PER_TURN))
            for mode, table in tables.items():
                lines += await _load(mode, table, length * _LOAD_SECONDS)
            return lines
    finally:
        await servers.channels.close()


async def _costs(
    cluster: LocalCluster, servers: bare.BareServers, tables: dict[str, _Table], times: int
) -> list[Line]:
    jobs: dict[str, Callable[[int], Awaitable[None]]] = {}
    sizes = {mode: await _message_bytes(servers, mode) for mode in tables}
    for mode, table in tables.items():
        jobs[mode] = partial(table.repeat, 1)
        jobs[f"bare {mode}"] = partial(servers.ask_all, *sizes[mode])
    jobs["together"] = partial(tables["sealed"].repeat, _TOGETHER)
    pids = {number: server.process.pid for number, server in cluster.servers.items()}
    parties = {"beacon": [pids.pop(BEACON)], "node": list(pids.values())}
    parties |= {"bare": servers.pids, "client": [os.getpid()]}
    ms = await _cpu_ms(jobs, parties, times)

    def line(name: str, job: str, party: str, mode: str, target: float) -> Line:
        baseline, of = ("nine bare calls", party) if party == "client" else ("a bare call", "bare")
        details = dict(zip(("request_bytes", "reply_bytes"), sizes[mode], strict=True))
        ours, theirs = ms[job][party], ms[f"bare {mode}"][of]
        return Line(name, ours, baseline, theirs, "CPU-ms", "<=", target, details)

    return [
        line("a node, plain lookup", "plain", "node", "plain", 2.5),
        line("a node, sealed lookup", "sealed", "node", "sealed", 3.5),
        line("the beacon, sealed lookup", "sealed", "beacon", "sealed", 8),
        line(f"the beacon, {_TOGETHER} at once", "together", "beacon", "sealed", 5),
        line("the client, plain lookup", "plain", "client", "plain", 1.5),
    ]


async def _message_bytes(servers: bare.BareServers, dataset: str) -> tuple[int, int]:
    """Of the manifest and the query that a node gets, and of its answer."""
    manifest = await get_manifest(servers.channels, 1, dataset, calls.Deadline.after(30))
    value = manifest.value
    shape = Shape(value.params, 1, value.slot_bytes)
    return manifest.message().ByteSize() + shape.query_bytes(value.slot_count), shape.answer_bytes


async def _cpu_ms(
    jobs: dict[str, Callable[[int], Awaitable[None]]], parties: dict[str, list[int]], times: int
) -> dict[str, dict[str, float]]:
    """By job and party, for one process and one repetition. Jobs take turns."""
    for job in jobs.values():
        await job(_TOGETHER)
    spent = defaultdict[str, dict[str, float]](lambda: dict.fromkeys(parties, 0.0))
    for _, (name, job) in itertools.product(range(_TURNS), jobs.items()):
        before = {party: cpu_seconds(pids) for party, pids in parties.items()}
        await job(times)
        for party, pids in parties.items():
            seconds = cpu_seconds(pids) - before[party]
            spent[name][party] += 1000 * seconds / (len(pids) * _TURNS * times)
    return spent


async def _load(mode: str, table: _Table, seconds: float) -> list[Line]:
    """All parties share this machine's cores, so the target is only that the rate holds up."""

    async def sustain(callers: int) -> tuple[float, dict[str, float]]:
        start = time.perf_counter()
        times = await table.look_up(callers, lambda: time.perf_counter() < start + seconds)
        median, tail = np.percentile(times, (50, 99)).tolist()
        details = {"median_ms": median, "p99_ms": tail, "lookups": len(times)}
        return len(times) / (time.perf_counter() - start), details

    (alone, first), *others = [await sustain(callers) for callers in _CALLERS]
    first = {f"baseline_{name}": value for name, value in first.items()}
    return [
        Line(
            f"{mode} load, {callers} callers",
            rate,
            "one caller",
            alone,
            "lookups/s",
            ">=",
            1,
            details | first,
        )
        for callers, (rate, details) in zip(_CALLERS[1:], others, strict=True)
    ]
