"""The baseline's stand-in for a node: writes and syncs whatever arrives over mTLS.

Run as `python -m starpir_services.bench.sink NODE_CONFIG`, in place of that node.
"""

import asyncio
import contextlib
import os
import sys
from collections.abc import AsyncIterator
from typing import Any

import grpc

from starpir.config.party import Party
from starpir_services.runtime import logs
from starpir_services.runtime.server import run_until_signalled
from starpir_services.storage.config import NodeConfig

METHOD = "/bench.Sink/Write"


@contextlib.asynccontextmanager
async def _serve(config: NodeConfig) -> AsyncIterator[None]:
    def open_file() -> int:
        return os.open(config.data / "sink", os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)

    async def write(pieces: AsyncIterator[bytes], context: object) -> bytes:
        descriptor, size = open_file(), 0
        async for piece in pieces:
            size += os.write(descriptor, piece)
        await asyncio.to_thread(os.fsync, descriptor)
        os.close(descriptor)
        return size.to_bytes(8)

    own = Party(config).current()
    roots = own.description.owner.root.encode()
    handlers: dict[str, Any] = {"Write": grpc.stream_unary_rpc_method_handler(write)}
    server = grpc.aio.server(
        handlers=[grpc.method_handlers_generic_handler("bench.Sink", handlers)]
    )
    server.add_secure_port(
        config.listen, grpc.ssl_server_credentials([(own.key_pem, own.chain_pem)], roots, True)
    )
    await server.start()
    logs.lifecycle("serving")
    yield
    await server.stop(None)


if __name__ == "__main__":
    settings = NodeConfig.load(sys.argv[1])
    run_until_signalled(settings, _serve(settings))
