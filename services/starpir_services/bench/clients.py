"""What one node gains when concurrent queries share its passes."""

import asyncio
from collections.abc import Iterator

import numpy as np

from starpir import background, field
from starpir.config.party import ClientConfig, Party
from starpir.formats.shape import Shape
from starpir.transport import answers, calls
from starpir.transport.channels import Channels
from starpir.transport.holdings import get_manifest
from starpir.v1.storage_pb2 import AnswerRequest
from starpir.v1.storage_pb2_grpc import StorageServiceStub
from starpir_services.bench.measure import Line, require
from starpir_services.bench.retrieval import cpu_seconds
from starpir_services.bench.workbench import Workbench
from starpir_services.cluster.local import LocalCluster
from starpir_services.storage.sharefile import Share

_CLIENTS = 16
_ROUNDS = 3
_CPU_SECONDS = 1.0
_MOST_QUERIES = 5000


def run(bench: Workbench) -> Iterator[Line]:
    with LocalCluster() as cluster, cluster.publisher() as publisher:
        # b=0 makes rho equal k, and so S=1.
        publisher.publish(bench.folder(bench.size), "plain", b=0)
        one, many = background.run(_measure(cluster))
    yield Line(
        f"{_CLIENTS} clients on one node, S=1", many, "one client", one, "queries/CPU-s", ">=", 2
    )


async def _measure(cluster: LocalCluster) -> tuple[float, float]:
    party = Party(ClientConfig.load(cluster.client_config))
    connections = [Channels(party) for _ in range(_CLIENTS)]
    manifest = await get_manifest(connections[0], 1, "plain", calls.Deadline.after(30))
    value, pid = manifest.value, cluster.servers[1].process.pid
    shape = Shape(value.params, 1, value.slot_bytes)
    share = Share(cluster.folder / f"node-1/data/shares/{value.version.hex()}.share")
    queries = np.random.default_rng(0).integers(0, 256, (_CLIENTS, value.slot_count, 1), np.uint8)
    expected = np.zeros((_CLIENTS, shape.columns), np.uint8)
    field.scan(share.data, share.offsets, queries, shape.columns, 0, expected)

    async def ask(client: int, times: int) -> None:
        stub = connections[client].node(1, StorageServiceStub)
        for _ in range(times):
            first = AnswerRequest(manifest=manifest.message(), shape=shape.message())
            call = stub.Answer(answers.requests(first, queries[client]), timeout=60)
            received = b"".join([each.data async for each in call])
            require(received == expected[client].tobytes(), "a shared pass")

    async def rate(clients: int) -> float:
        before, done = cpu_seconds([pid]), 0
        while (spent := cpu_seconds([pid]) - before) < _CPU_SECONDS and done < _MOST_QUERIES:
            await asyncio.gather(*(ask(client, 16) for client in range(clients)))
            done += 16 * clients
        return done / spent

    try:
        await asyncio.gather(*(ask(client, 1) for client in range(_CLIENTS)))
        rates = [(await rate(1), await rate(_CLIENTS)) for _ in range(_ROUNDS)]
    finally:
        for connection in connections:
            await connection.close()
    return max(one for one, _ in rates), max(many for _, many in rates)
