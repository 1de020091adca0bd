"""The baseline for small calls: asyncio gRPC servers over mTLS that do nothing but reply."""

import asyncio
import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import grpc
import uvloop

from starpir.config.identity import Identity
from starpir.config.party import ClientConfig, Party
from starpir.transport.channels import COMMON_OPTIONS, Channels
from starpir_services.bench.measure import require
from starpir_services.cluster.local import LocalCluster, free_ports
from starpir_services.cluster.processes import ServerProcess
from starpir_services.runtime import logs
from starpir_services.storage.config import NodeConfig

_SIZE_BYTES = 4


class BareServers:
    """One for each node, with its certificate, so that they share the cores as the nodes do."""

    def __init__(self, channels: Channels, addresses: dict[int, str], pids: list[int]) -> None:
        self.channels = channels
        self.pids = pids
        self._addresses = addresses

    async def ask_all(self, request_bytes: int, reply_bytes: int, times: int) -> None:
        request = reply_bytes.to_bytes(_SIZE_BYTES).ljust(request_bytes, b"\0")
        stubs = [
            self.channels.stub(address, Identity.node(node), _stub)
            for node, address in self._addresses.items()
        ]
        for _ in range(times):
            for call in [stub(request, timeout=30) for stub in stubs]:
                require(len(await call) == reply_bytes, "a bare call")


@contextlib.contextmanager
def beside(cluster: LocalCluster) -> Iterator[BareServers]:
    """The caller closes their `channels`."""
    with contextlib.ExitStack() as stack:
        base = stack.enter_context(free_ports())
        addresses = {node: f"127.0.0.1:{base + node}" for node in range(1, cluster.params.n + 1)}
        servers = []
        for node, address in addresses.items():
            config = cluster.server_config(node)
            arguments = [__name__, str(config), address]
            servers.append(ServerProcess("a bare server", arguments, config.with_name("bare.log")))
            stack.callback(servers[-1].kill)
        for server in servers:
            server.wait_until_serving()
        channels = Channels(Party(ClientConfig.load(cluster.client_config)))
        yield BareServers(channels, addresses, [server.process.pid for server in servers])


def _stub(channel: grpc.aio.Channel) -> Any:
    return channel.unary_unary("/bare/Call")


async def _serve(config: Path, address: str) -> None:
    async def reply(request: bytes, _: object) -> bytes:
        return bytes(int.from_bytes(request[:_SIZE_BYTES]))

    own = Party(NodeConfig.load(config)).credentials
    methods: Any = {"Call": grpc.unary_unary_rpc_method_handler(reply)}
    server = grpc.aio.server(
        handlers=[grpc.method_handlers_generic_handler("bare", methods)], options=COMMON_OPTIONS
    )
    pair, roots = (own.key_pem, own.chain_pem), own.description.owner.root.encode()
    server.add_secure_port(address, grpc.ssl_server_credentials([pair], roots, True))
    await server.start()
    logs.configure("bare", "info")
    logs.lifecycle("serving")
    await asyncio.Event().wait()


if __name__ == "__main__":
    uvloop.run(_serve(Path(sys.argv[1]), sys.argv[2]))
