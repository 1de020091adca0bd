"""Runs one publish or retrieval in a process of its own, and watches every process's memory."""

import contextlib
import filecmp
import json
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from starpir import Client, Report, limits
from starpir_services.bench.measure import best_seconds, require
from starpir_services.bench.workbench import row
from starpir_services.cluster.local import LocalCluster

_SAMPLE_SECONDS = 0.02


@dataclass(frozen=True)
class Cost:
    """`seconds` leaves out the process's start. Memory is each process's own peak."""

    seconds: float
    own_mib: float
    servers_mib: float

    @property
    def peak_mib(self) -> float:
        return max(self.own_mib, self.servers_mib)


def watch(cluster: LocalCluster, job: str, *arguments: object) -> Cost:
    command = [sys.executable, "-P", "-m", __name__, job, str(cluster.folder), *map(str, arguments)]
    servers = [psutil.Process(server.process.pid) for server in cluster.servers.values()]
    own = theirs = 0.0
    with psutil.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            while process.poll() is None:
                with contextlib.suppress(psutil.Error):
                    own = max(own, _private_mib(process))
                theirs = max(theirs, *map(_private_mib, servers))
                time.sleep(_SAMPLE_SECONDS)
        except BaseException:
            process.terminate()
            raise
        require(process.returncode == 0, job)
        return Cost(json.loads(process.stdout.read()), own, theirs)


def _private_mib(process: psutil.Process) -> float:
    """Resident memory that no file backs: on Linux, RssAnon."""
    info = process.memory_info()
    return float(info.rss - getattr(info, "shared", 0)) / limits.MIB


def _publish(cluster: LocalCluster, source: str, name: str, mode: str = "plain") -> float:
    key = None if Path(source).is_dir() else "id"
    with cluster.publisher() as publisher:
        return _timed(lambda: publisher.publish(source, name, key=key, sealed=mode == "sealed"), 1)


def _get(cluster: LocalCluster, source: str, name: str, runs: str) -> float:
    target = cluster.folder / "fetched"
    with cluster.client() as client:
        seconds = _timed(lambda: client.dataset(name).retrieve("0").save(target), int(runs))
    require(filecmp.cmp(target, Path(source, "0"), shallow=False), "get")
    return seconds


def _lookup(cluster: LocalCluster, name: str, runs: str) -> float:
    with cluster.client() as client:
        return _timed(lambda: check_lookup(client, name), int(runs))


def check_lookup(client: Client, name: str, audit: bool = False) -> None:
    require(client.dataset(name).lookup(row(77)["id"], audit=audit) == [row(77)], "lookup")


def _lookups(cluster: LocalCluster, name: str, *counts: str) -> float:
    with cluster.client() as client:
        return _timed(lambda: check_lookups(client, name, *map(int, counts)), 1)


def check_lookups(
    client: Client, name: str, keys: int, rows: int, value_bytes: int, **options: Any
) -> Report:
    """Looks up `keys` keys from all over a table of `rows` of the workbench's rows."""
    wanted = [row(at * rows // keys, value_bytes) for at in range(keys)]
    found = client.dataset(name).retrieve_rows([each["id"] for each in wanted], **options)
    require(all(found.rows[each["id"]] == [each] for each in wanted), "lookup")
    return found.report


def _timed(work: Callable[[], object], runs: int) -> float:
    return best_seconds({"job": work}, runs)["job"]


if __name__ == "__main__":
    _JOBS: dict[str, Callable[..., float]] = {"publish": _publish, "get": _get, "lookup": _lookup}
    _JOBS["lookups"] = _lookups
    print(_JOBS[sys.argv[1]](LocalCluster(sys.argv[2]), *sys.argv[3:]))
