"""Importing the SDK, and a whole `starpir lookup`, against the libraries that both must load."""

import functools
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path

from starpir_services.bench.measure import Line, best_seconds, require
from starpir_services.bench.workbench import Workbench, row
from starpir_services.cluster.local import LocalCluster

_BASELINE = "import grpc, numpy, cryptography"
_PACKAGE = "import starpir"
_SDK = "from starpir import Client"
_LOOKUP = "starpir lookup, the whole process"
_ROWS = 10_000
_RUNS = 10


def run() -> Iterator[Line]:
    with tempfile.TemporaryDirectory(prefix="starpir-") as scratch, LocalCluster() as cluster:
        with cluster.publisher() as publisher:
            publisher.publish(Workbench(0, Path(scratch)).table(_ROWS), "rows", key="id")
        # The first run of each job compiles its bytecode, as pip does, and so is never the best.
        environment = os.environ | {
            "PYTHONDONTWRITEBYTECODE": "",
            "PYTHONPYCACHEPREFIX": str(Path(scratch, "bytecode")),
            "STARPIR_CONFIG": str(cluster.client_config),
        }
        jobs = {
            code: functools.partial(_python, environment, "-c", code)
            for code in (_BASELINE, _PACKAGE, _SDK)
        }
        best = best_seconds({**jobs, _LOOKUP: lambda: _look_up(environment)}, _RUNS)
    ms = {name: 1000 * seconds for name, seconds in best.items()}
    # The package loads its parts on first use, so the second line is the one that programs feel.
    for name, target in ((_PACKAGE, 1.5), (_SDK, 1.5), (_LOOKUP, 2.5)):
        yield Line(name, ms[name], _BASELINE, ms[_BASELINE], "ms", "<=", target)


def _look_up(environment: Mapping[str, str]) -> None:
    wanted = row(77)
    printed = _python(
        environment, "-m", "starpir_services", "lookup", "rows", wanted["id"], "--json"
    )
    require(json.loads(printed) == {wanted["id"]: [wanted]}, "lookup")


def _python(environment: Mapping[str, str], *arguments: str) -> bytes:
    command = [sys.executable, "-P", *arguments]
    # On a terminal, a lookup would draw a progress bar.
    done = subprocess.run(command, env=environment, capture_output=True, check=False)
    require(done.returncode == 0, " ".join(arguments))
    return done.stdout
