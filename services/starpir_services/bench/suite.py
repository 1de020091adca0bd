"""Every benchmark by name, and how results are shown."""

import contextlib
import platform
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import psutil

from starpir import field, limits
from starpir.errors import InputError
from starpir.text import byte_size, printable
from starpir_services.bench import (
    batches,
    cancel,
    clients,
    cover,
    decode,
    keys,
    lookups,
    publishing,
    retrieval,
    scale,
    scan,
    startup,
    updating,
    wire,
)
from starpir_services.bench.measure import Line, Skipped
from starpir_services.bench.workbench import Workbench
from starpir_services.runtime.machine import cores

GROUPS: dict[str, Callable[[Workbench], Iterable[Line | Skipped]]] = {
    "scan": lambda bench: scan.run(bench.size),
    "decode": lambda _: decode.run(),
    "import": lambda _: startup.run(),
    "wire": wire.run,
    "get": retrieval.run,
    "lookups": lookups.run,
    "cancel": cancel.run,
    "clients": clients.run,
    "publish": publishing.run,
    "scale": scale.folders,
    "table": scale.tables,
    "keys": keys.run,
    "batch": batches.run,
    "cover": cover.run,
    "seal": scale.sealing,
    "update": updating.run,
    "large": scale.large_item,
}
# The sources, nine shares, and the nine answers to a query for one large item.
_DISK_FACTOR = 14


def run(groups: Sequence[str], size: int) -> Iterator[tuple[str, Line | Skipped]]:
    if unknown := [group for group in groups if group not in GROUPS]:
        raise InputError(
            f"There is no benchmark '{printable(unknown[0], 40)}'. Use {', '.join(GROUPS)}."
        )
    with tempfile.TemporaryDirectory(prefix="starpir-") as scratch:
        if shutil.disk_usage(scratch).free < _DISK_FACTOR * size:
            raise InputError(
                f"The benchmark needs {byte_size(_DISK_FACTOR * size)} free in "
                f"{tempfile.gettempdir()}. Lower --mib, or point TMPDIR at a larger disk."
            )
        bench = Workbench(size, Path(scratch))
        for group in groups:
            for result in GROUPS[group](bench):
                yield group, result


def machine() -> dict[str, Any]:
    processor = platform.machine()
    with contextlib.suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(line for line in lines if line.startswith("model name")).partition(": ")[2]
    return {
        "processor": processor,
        "cores": cores(),
        "memory_gib": round(psutil.virtual_memory().total / limits.GIB),
        "kernel": field.active(),
        "python": platform.python_version(),
    }


def as_dict(group: str, result: Line | Skipped) -> dict[str, Any]:
    verdict = (
        {"ratio": result.ratio, "met": result.met} if isinstance(result, Line) else {"met": None}
    )
    return {"group": group, **asdict(result), **verdict}


def as_text(result: Line | Skipped) -> str:
    if isinstance(result, Skipped):
        return f"skipped {result.name}: {result.reason}"
    return (
        f"{'met' if result.met else 'MISSED':7} {result.name}: {result.ratio:.2f}x "
        f"(target {result.bound} {result.target:g}); {_figure(result.value)}"
        f"{_latency(result, '')} against {_figure(result.baseline_value)} {result.unit} "
        f"for {result.baseline}{_latency(result, 'baseline_')}"
    )


def _latency(line: Line, side: str) -> str:
    if f"{side}p99_ms" not in line.details:
        return ""
    median, tail = (_figure(float(line.details[side + name])) for name in ("median_ms", "p99_ms"))
    return f" (median {median} ms, 99th percentile {tail} ms)"


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
