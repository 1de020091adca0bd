"""A warm `get` over mTLS against the bare scans behind it, and what a hung node adds."""

import itertools
import statistics
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil

from starpir import Dataset, DatasetInfo, field
from starpir_services.bench.measure import Line, require
from starpir_services.bench.workbench import Workbench
from starpir_services.cluster.local import LocalCluster
from starpir_services.runtime.machine import cores
from starpir_services.storage.sharefile import Share

_RUNS = 25
# Lets cancelled stragglers wind down, so that they are not billed to the next run.
_SETTLE_SECONDS = 0.03


def run(bench: Workbench) -> Iterator[Line]:
    source = bench.folder(bench.size)
    with LocalCluster() as cluster, cluster.publisher() as publisher, cluster.client() as client:
        info = publisher.publish(source, "plain").info
        publisher.publish(source, "masked", symmetric=True)
        plain, masked = (getter(client.dataset(name), source) for name in ("plain", "masked"))
        with ThreadPoolExecutor(cores()) as pool:
            bare, ours, symmetric = _interleaved(_bare_scans(cluster, info, pool), plain, masked)
        servers = [server.process.pid for server in cluster.servers.values()]
        details: dict[str, float | str] = {
            "median_ms": statistics.median(ours),
            "baseline_median_ms": statistics.median(bare),
            "nodes_cpu_ms": _cpu_ms(plain, servers[1:]),
            "client_cpu_ms": _cpu_ms(plain, [psutil.Process().pid]),
        }
        for share in (256, 64, 16, 4):
            smaller = bench.folder(bench.size // share)
            publisher.publish(smaller, f"part{share}")
            [times] = _interleaved(getter(client.dataset(f"part{share}"), smaller))
            details[f"median_ms_at_{bench.size // share}_bytes"] = statistics.median(times)
        details[f"median_ms_at_{bench.size}_bytes"] = statistics.median(ours)
        yield Line("warm get", min(ours), "nine bare scans", min(bare), "ms", "<=", 1.3, details)

        details = {
            "best_ms": min(symmetric),
            "nodes_cpu_ms": _cpu_ms(masked, servers[1:]),
            "beacon_cpu_ms": _cpu_ms(masked, servers[:1]),
        }
        slower, usual = statistics.median(symmetric), statistics.median(ours)
        yield Line("median warm get, symmetric", slower, "plain", usual, "ms", "<=", 1.15, details)
        yield from _with_a_hung_node(cluster, source, plain)


def getter(dataset: Dataset, source: Path) -> Callable[[], None]:
    """Fetches one file after another, and compares each with its source."""
    names = itertools.cycle(dataset.names()[::7])

    def get() -> None:
        name = next(names)
        require(dataset.get(name) == (source / name).read_bytes(), "get")

    return get


def _with_a_hung_node(
    cluster: LocalCluster, source: Path, warm: Callable[[], None]
) -> Iterator[Line]:
    def cold() -> None:
        with cluster.client() as client:
            getter(client.dataset("plain"), source)()

    times: dict[tuple[str, str | None], list[float]] = {}
    for fault in (None, "hang") * 2:
        cluster.restart(5, fault)
        for name, taken in zip(("warm", "cold"), _interleaved(warm, cold, runs=8), strict=True):
            times.setdefault((name, fault), []).extend(taken)
    for name in ("warm", "cold"):
        hung, healthy = (statistics.median(times[name, fault]) for fault in ("hang", None))
        yield Line(f"median {name} get, one node hung", hung, "none hung", healthy, "ms", "<=", 1.2)


def _bare_scans(
    cluster: LocalCluster, info: DatasetInfo, pool: ThreadPoolExecutor
) -> Callable[[], None]:
    """The kernel alone over the nodes' own files, cut so that no core idles at the end."""
    params = cluster.params
    width = params.stripe_width(info.slot_bytes)
    query = np.random.default_rng(0).integers(0, 256, (params.S, info.slots, params.L), np.uint8)
    shares = [
        Share(path) for path in cluster.folder.glob(f"node-*/data/shares/{info.version}.share")
    ]
    require(len(shares) == params.n, "publish")
    cuts = list(itertools.pairwise(np.linspace(0, info.slots, 2 * cores() + 1, dtype=int)))

    def scan(task: tuple[Share, tuple[int, int]]) -> None:
        share, (start, stop) = task
        out = np.zeros((params.S, width), np.uint8)
        field.scan(share.data, share.offsets[start : stop + 1], query[:, start:stop], width, 0, out)

    def scan_all() -> None:
        list(pool.map(scan, itertools.product(shares, cuts)))

    return scan_all


def _interleaved(*jobs: Callable[[], None], runs: int = _RUNS) -> list[list[float]]:
    """Each job's times in milliseconds, after one run to warm up."""
    times: list[list[float]] = [[] for _ in jobs]
    for _ in range(runs + 1):
        for job, taken in zip(jobs, times, strict=True):
            time.sleep(_SETTLE_SECONDS)
            start = time.perf_counter()
            job()
            taken.append(1000 * (time.perf_counter() - start))
    return [taken[1:] for taken in times]


def cpu_seconds(pids: Iterable[int]) -> float:
    return sum(sum(psutil.Process(pid).cpu_times()[:2]) for pid in pids)


def _cpu_ms(job: Callable[[], None], pids: list[int]) -> float:
    before = cpu_seconds(pids)
    _interleaved(job, runs=_RUNS - 1)
    return 1000 * (cpu_seconds(pids) - before) / _RUNS
