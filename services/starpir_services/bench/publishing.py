"""Publishing, against the hashing, sending, writing and syncing that it cannot avoid."""

import asyncio
import contextlib
import hashlib
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from starpir import background, limits
from starpir.config.party import Party
from starpir.transport.channels import Channels
from starpir_services.bench import sink
from starpir_services.bench.measure import Line, require
from starpir_services.bench.retrieval import getter
from starpir_services.bench.workbench import FILE_BYTES, Workbench
from starpir_services.cluster.local import LocalCluster
from starpir_services.cluster.processes import ServerProcess
from starpir_services.publisher.config import PublisherConfig
from starpir_services.runtime import machine

_RUNS = 3


def run(bench: Workbench) -> Iterator[Line]:
    source, ours, bare = bench.folder(bench.size), [], []
    with contextlib.ExitStack() as stack:
        cluster = stack.enter_context(LocalCluster())
        publisher = stack.enter_context(cluster.publisher())
        client = stack.enter_context(cluster.client())
        sinks = stack.enter_context(_sinks())
        for _ in range(_RUNS):
            os.sync()
            start = time.perf_counter()
            _pour(source, sinks)
            bare.append(time.perf_counter() - start)
            for path in sinks.folder.glob("node-*/data/sink"):
                path.unlink()

            os.sync()
            start = time.perf_counter()
            publisher.publish(source, "files")
            ours.append(time.perf_counter() - start)
            getter(client.dataset("files"), source)()
            publisher.delete("files")
    details = {"slowest_s": max(ours), "baseline_slowest_s": max(bare)}
    yield Line("publish", min(ours), "hash, send, write, sync", min(bare), "s", "<=", 1.5, details)


@contextlib.contextmanager
def _sinks() -> Iterator[LocalCluster]:
    """A cluster's folders, with a sink running in place of each node."""
    with contextlib.closing(LocalCluster()) as cluster:
        for node in range(1, cluster.params.n + 1):
            config = cluster.server_config(node)
            arguments = [sink.__name__, str(config)]
            cluster.servers[node] = ServerProcess("a sink", arguments, config.with_suffix(".log"))
        for server in cluster.servers.values():
            server.wait_until_serving()
        yield cluster


def _pour(source: Path, sinks: LocalCluster) -> None:
    """Overlaps reading and hashing with sending, as the publisher does."""
    machine.keep_freed_memory()
    channels = Channels(Party(PublisherConfig.load(sinks.publisher_config)))
    n, k, paths = sinks.params.n, sinks.params.k, list(source.iterdir())

    async def begin() -> list[Any]:
        stubs: list[Any] = [
            channels.node(node, lambda to: to.stream_unary(sink.METHOD)) for node in range(1, n + 1)
        ]
        return [stub() for stub in stubs]

    async def send(piece: bytes) -> None:
        await asyncio.gather(*(call.write(piece) for call in uploads))

    async def end() -> list[bytes]:
        for call in uploads:
            await call.done_writing()
        sizes = [await call for call in uploads]
        await channels.close()
        return sizes

    uploads, sending, step = background.run(begin()), None, k * limits.CHUNK_BYTES // FILE_BYTES
    for at in range(0, len(paths), step):
        contents = [path.read_bytes() for path in paths[at : at + step]]
        for content in contents:
            hashlib.sha256(content).digest()
        piece = b"".join(content[: FILE_BYTES // k] for content in contents)
        if sending:
            sending.result()
        sending = background.submit(send(piece))
    if sending:
        sending.result()
    sizes = set(map(int.from_bytes, background.run(end())))
    require(sizes == {len(paths) * FILE_BYTES // k}, "the baseline")
