"""What a node that withholds its answer can time: how long a client takes to cancel."""

import contextlib
import json
import queue
import random
import shutil
import statistics
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc

from starpir import limits
from starpir.config.description import Description
from starpir_services.bench.measure import Line, Skipped, require
from starpir_services.bench.workbench import Workbench
from starpir_services.cluster.local import LocalCluster

_ROWS = {"many": 1000, "one": 1}
# Single times spread widely, and medians of 60 differ by a quarter from chance alone.
_WARM_UP, _RUNS = 5, 1000
_NODE = 9
_WAIT_SECONDS = 2
_TYPESCRIPT = Path(__file__).resolve().parents[3] / "client/typescript/dist/src/index.js"

# Each looks up the key on every line of its input, and prints the number of rows.
_PYTHON_PROGRAM = """
import sys, starpir
with starpir.Client.from_config(sys.argv[1]) as client:
    for key in sys.stdin:
        print(len(client.dataset("rows").lookup(key)), flush=True)
"""
_NODE_PROGRAM = f"""
import {{ createInterface }} from "node:readline";
import {{ Client }} from {json.dumps(_TYPESCRIPT.as_uri())};
const client = Client.fromConfig(process.argv[1]);
for await (const key of createInterface(process.stdin))
    console.log(String((await client.dataset("rows").lookup(key)).length));
client.close();
"""


def run(bench: Workbench) -> Iterator[Line | Skipped]:
    programs = {"Python": [sys.executable, "-c", _PYTHON_PROGRAM]}
    if (node := shutil.which("node")) and _TYPESCRIPT.exists():
        programs["TypeScript"] = [node, "--input-type=module", "-e", _NODE_PROGRAM]
    else:
        reason = "it needs Node.js, and `npm ci && npm run build` in client/typescript"
        yield Skipped(_name("TypeScript"), reason)
    runs = max(_RUNS * min(bench.size, limits.GIB) // limits.GIB, 4 * _WARM_UP)
    rows = [
        {"id": key, "value": f"{number:080}"}
        for key, count in _ROWS.items()
        for number in range(count)
    ]
    rows += [{"id": str(number), "value": ""} for number in range(20_000)]
    with LocalCluster() as cluster:
        with cluster.publisher() as publisher:
            publisher.publish(rows, "rows", key="id")
        with _withholding(cluster) as waits:
            for language, program in programs.items():
                many, one = _median_ms([*program, str(cluster.client_config)], waits, runs)
                yield Line(_name(language), many, "a key with one", one, "ms", "<=", 1.1)


def _name(language: str) -> str:
    return f"time to cancel, {language}, a key with {_ROWS['many']:,} rows"


def _median_ms(command: Sequence[str], waits: "queue.Queue[float]", runs: int) -> list[float]:
    """For each key. They take turns in random order, so that noise falls on both alike."""
    chance = random.Random(0)
    times: dict[str, list[float]] = {key: [] for key in _ROWS}
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as app:
        replies = iter(app.stdout or ())
        for _ in range(_WARM_UP + runs):
            for key, count in chance.sample(list(_ROWS.items()), len(_ROWS)):
                print(key, file=app.stdin, flush=True)
                require(next(replies, "").strip() == str(count), "lookup")
                # A query that is cancelled before it arrives gives the node nothing to time.
                with contextlib.suppress(queue.Empty):
                    times[key].append(waits.get(timeout=_WAIT_SECONDS))
    return [1000 * statistics.median(each[_WARM_UP:]) for each in times.values()]


@contextlib.contextmanager
def _withholding(cluster: LocalCluster) -> Iterator["queue.Queue[float]"]:
    """Takes a node's place, and reports the seconds from each query to its cancellation."""
    waits: queue.Queue[float] = queue.Queue()

    def answer(_: Iterator[bytes], context: grpc.ServicerContext) -> Iterator[bytes]:
        start, cancelled = time.perf_counter(), threading.Event()
        if context.add_callback(cancelled.set):
            cancelled.wait()
        waits.put(time.perf_counter() - start)
        return iter(())

    handler = grpc.method_handlers_generic_handler(
        "starpir.v1.StorageService", {"Answer": grpc.stream_stream_rpc_method_handler(answer)}
    )
    folder = cluster.server_config(_NODE).parent
    pair = (folder / "tls.key").read_bytes(), (folder / "tls.crt").read_bytes()
    address = Description.load(folder / "cluster.toml").nodes[_NODE - 1].address
    cluster.restart(_NODE, "dead")
    with ThreadPoolExecutor(4) as pool:
        server = grpc.server(pool, [handler])
        server.add_secure_port(address, grpc.ssl_server_credentials([pair]))
        server.start()
        try:
            yield waits
        finally:
            server.stop(0).wait()
