"""Counts the bytes that really cross a client's connections, TLS and HTTP/2 included."""

import asyncio
import contextlib
import functools
from collections.abc import Iterator
from pathlib import Path

from starpir import Client, background
from starpir.config.description import Description
from starpir_services.cluster import folders


class Meter:
    def __init__(self) -> None:
        self.bytes = 0
        self.received = 0

    async def relay(
        self, target: str, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        async def pump(source: asyncio.StreamReader, sink: asyncio.StreamWriter) -> None:
            with contextlib.closing(sink), contextlib.suppress(OSError):
                while data := await source.read(1 << 20):
                    self.bytes += len(data)
                    self.received += len(data) if sink is writer else 0
                    sink.write(data)
                    await sink.drain()

        host, _, port = target.rpartition(":")
        far_reader, far_writer = await asyncio.open_connection(host, int(port))
        await asyncio.gather(pump(reader, far_writer), pump(far_reader, writer))


@contextlib.contextmanager
def metered_client(folder: Path) -> Iterator[tuple[Client, Meter]]:
    """A client with the credentials in `folder`, whose calls to nodes pass through a meter."""
    meter, settings = Meter(), Description.load(folder / "cluster.toml").model_dump()
    servers = []
    for node in settings["nodes"]:
        relay = functools.partial(meter.relay, node["address"])
        servers.append(background.run(asyncio.start_server(relay, "127.0.0.1", 0)))
        node["address"] = f"127.0.0.1:{servers[-1].sockets[0].getsockname()[1]}"

    async def close() -> None:
        for server in servers:
            server.close()

    try:
        folders.write_config(folder / "metered-cluster.toml", settings)
        folders.write_config(folder / "metered.toml", {"cluster": "metered-cluster.toml"})
        with Client.from_config(folder / "metered.toml") as client:
            yield client, meter
    finally:
        background.run(close())
