"""Time and memory as the data grows tenfold, and at the largest sizes."""

import os
from collections.abc import Iterator

from starpir import limits
from starpir.formats import oprf
from starpir_services.bench.jobs import Cost, check_lookup, watch
from starpir_services.bench.measure import Line, best_seconds
from starpir_services.bench.relay import metered_client
from starpir_services.bench.workbench import Workbench
from starpir_services.cluster.local import LocalCluster
from starpir_services.runtime.machine import cores

_ROWS_PER_GIB = 10_000_000
_READS = 15


def folders(bench: Workbench) -> Iterator[Line]:
    publishes: dict[int, list[Cost]] = {bench.size // 10: [], bench.size: []}
    gets: dict[int, list[Cost]] = {size: [] for size in publishes}
    for size in [*publishes] * 2:
        source = bench.folder(size)
        with LocalCluster() as cluster:
            os.sync()
            publishes[size].append(watch(cluster, "publish", source, "files"))
            gets[size].append(watch(cluster, "get", source, "files", _READS))
    for name, costs in (("publish", publishes), ("get", gets)):
        yield from _tenfold(
            name, *(min(runs, key=lambda cost: cost.seconds) for runs in costs.values())
        )


def tables(bench: Workbench) -> Iterator[Line]:
    rows, publishes, lookups = _ROWS_PER_GIB * bench.size // limits.GIB, [], []
    for count in (rows // 10, rows):
        with LocalCluster() as cluster:
            publishes.append(watch(cluster, "publish", bench.table(count), "rows"))
            lookups.append(watch(cluster, "lookup", "rows", _READS))
            with metered_client(cluster.client_config.parent) as (client, meter):
                check_lookup(client, "rows", audit=True)
    yield from _tenfold("table publish", *publishes)
    yield from _tenfold("lookup", *lookups)
    details = {"seconds": publishes[1].seconds}
    yield Line(
        f"publish {rows:,} rows, memory",
        publishes[1].peak_mib,
        "limit",
        1024,
        "MiB",
        "<=",
        1,
        details,
    )
    yield Line(f"lookup in {rows:,} rows, on the wire", meter.bytes, "limit", 1e6, "B", "<=", 1)


def sealing(bench: Workbench) -> Iterator[Line]:
    rows = _ROWS_PER_GIB * bench.size // limits.GIB // 40
    evaluator = oprf.Evaluator(os.urandom(32), os.urandom(16))
    seconds = best_seconds({"one": lambda: [evaluator.item_key(str(at)) for at in range(2000)]}, 3)
    with LocalCluster() as cluster, cluster.client() as client:
        cost = watch(cluster, "publish", bench.table(rows), "rows", "sealed")
        check_lookup(client, "rows")
    one_core = 2000 / seconds["one"]
    yield Line(
        "publish sealed rows",
        rows / cost.seconds,
        "the VOPRF alone on one core",
        one_core,
        "rows/s",
        ">=",
        0.6 * cores(),
    )


def large_item(bench: Workbench) -> Iterator[Line]:
    source = bench.folder(bench.size, bench.size)
    with LocalCluster() as cluster:
        costs = {
            "publish": watch(cluster, "publish", source, "large", "sealed"),
            "get": watch(cluster, "get", source, "large", 1),
        }
    for name, cost in costs.items():
        yield Line(
            f"{name} one sealed file, memory",
            cost.peak_mib,
            "limit",
            400,
            "MiB",
            "<=",
            1,
            vars(cost),
        )


def _tenfold(name: str, small: Cost, large: Cost) -> Iterator[Line]:
    label, baseline = f"{name}, ten times the data", "a tenth of it"
    yield Line(f"{label}: time", large.seconds, baseline, small.seconds, "s", "<=", 11)
    pairs = ((large.own_mib, small.own_mib), (large.servers_mib, small.servers_mib))
    grown, before = max(pairs, key=lambda pair: pair[0] / pair[1])
    details = {"own_mib": large.own_mib, "servers_mib": large.servers_mib}
    yield Line(f"{label}: memory", grown, baseline, before, "MiB", "<=", 1.5, details)
