"""A TCP relay on loopback that forgets connections, as a cloud's load balancer does."""

import asyncio
import contextlib
import socket
import struct
import time
from dataclasses import dataclass, field

from starpir import background
from starpir_services.cluster import folders


@dataclass(eq=False)
class _Flow:
    ends: tuple
    last: float = field(default_factory=time.monotonic)
    forgotten: bool = False


class Relay:
    """Neither end is told when a connection is forgotten, after `idle_seconds` or by `drop`.

    What is sent on it vanishes, or with `reset` is answered by a reset.
    """

    def __init__(self, target, idle_seconds=None, reset=False):
        self.connections = 0
        self._target, self._idle_seconds, self._reset = target, idle_seconds, reset
        self._flows = set()

    def __enter__(self):
        self._server = background.run(asyncio.start_server(self._serve, "127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    def __exit__(self, *_):
        async def close():
            self._server.close()
            for flow in list(self._flows):
                for end in flow.ends:
                    end.transport.abort()

        background.run(close())

    def drop(self):
        for flow in list(self._flows):
            flow.forgotten = True

    async def _serve(self, reader, writer):
        host, _, port = self._target.rpartition(":")
        try:
            far_reader, far_writer = await asyncio.open_connection(host, int(port))
        except OSError:
            writer.close()
            return
        self.connections += 1
        self._flows.add(flow := _Flow((writer, far_writer)))
        await asyncio.gather(
            self._pump(flow, reader, writer, far_writer),
            self._pump(flow, far_reader, far_writer, writer),
        )
        self._flows.discard(flow)

    async def _pump(self, flow, source, back, sink):
        with contextlib.closing(back), contextlib.suppress(OSError, RuntimeError):
            while data := await source.read(1 << 16):
                now = time.monotonic()
                flow.forgotten |= bool(self._idle_seconds and now > flow.last + self._idle_seconds)
                flow.last = now
                if not flow.forgotten:
                    sink.write(data)
                    await sink.drain()
                elif self._reset:
                    linger = struct.pack("ii", 1, 0)
                    back.get_extra_info("socket").setsockopt(
                        socket.SOL_SOCKET, socket.SO_LINGER, linger
                    )
                    return
        if not flow.forgotten:
            sink.close()


@contextlib.contextmanager
def through_relays(grid, **options):
    """A client's configuration, and its relay to each server, the beacon's first."""
    settings, home = grid.description.model_dump(), grid.folder / "client"
    with contextlib.ExitStack() as stack:
        addresses = [*settings["beacon"]["addresses"], *(n["address"] for n in settings["nodes"])]
        relays = [stack.enter_context(Relay(each, **options)) for each in addresses]
        settings["beacon"]["addresses"] = [relays[0].address]
        for node, relay in zip(settings["nodes"], relays[1:], strict=True):
            node["address"] = relay.address
        name = f"relayed-{relays[0].address.rpartition(':')[2]}"
        folders.write_config(home / f"{name}-cluster.toml", settings)
        folders.write_config(home / f"{name}.toml", {"cluster": f"{name}-cluster.toml"})
        yield home / f"{name}.toml", relays
