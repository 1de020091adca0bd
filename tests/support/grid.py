"""Real servers with real TLS inside the test process, where a test can steer and watch them."""

import asyncio
import contextlib
import os
import time
from dataclasses import dataclass
from unittest import mock

import grpc

from starpir import Client, background
from starpir.config.description import Description
from starpir.config.identity import BEACON, Identity
from starpir.scheme.params import Params
from starpir_services import Publisher
from starpir_services.beacon import beacon
from starpir_services.beacon.config import BeaconConfig
from starpir_services.cluster import trial
from starpir_services.cluster.local import free_ports
from starpir_services.cluster.processes import ServerProcess
from starpir_services.runtime.interceptor import SINGLE
from starpir_services.storage import node
from starpir_services.storage.config import NodeConfig
from starpir_services.storage.reading import StorageService
from support import released

PAPER = Params(9, 4, 1, 1, 1)
SMALL = Params(5, 1, 1, 1, 1)


def eventually(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return result


@dataclass
class Script:
    """How one node behaves. Each hook takes the honest outcome and gives the one to send."""

    answer: object = None
    manifest: object = None
    names: object = None
    listing: object = None


class Puppet(StorageService):
    def __init__(self, grid, number, parts):
        super().__init__(parts)
        self.grid, self.number = grid, number

    @property
    def script(self):
        return self.grid.scripts.get(self.number) or Script()

    async def Answer(self, request_iterator, context):
        requests = [request async for request in request_iterator]
        self.grid.seen.append((self.number, "Answer", requests))
        self.grid.single_calls += SINGLE.get()

        async def replay():
            for request in requests:
                yield request

        async with contextlib.aclosing(super().Answer(replay(), context)) as honest:
            hook = self.script.answer
            async for response in hook(honest, requests) if hook else honest:
                yield response

    async def GetManifest(self, request, context):
        self.grid.seen.append((self.number, "GetManifest", [request]))
        honest = await super().GetManifest(request, context)
        return await self.script.manifest(honest) if self.script.manifest else honest

    async def GetNames(self, request, context):
        self.grid.seen.append((self.number, "GetNames", [request]))
        honest = super().GetNames(request, context)
        async for response in self.script.names(honest) if self.script.names else honest:
            yield response

    async def ListDatasets(self, request, context):
        honest = super().ListDatasets(request, context)
        async for response in self.script.listing(honest) if self.script.listing else honest:
            yield response


def altering(change):
    """A node that passes each chunk of its answer through `change`."""

    async def answer(honest, requests):
        async for response in honest:
            response.data = change(response.data)
            yield response

    return Script(answer=answer)


LIE = altering(lambda data: os.urandom(len(data)))


async def _never(*_):
    await asyncio.Event().wait()


async def _never_stream(*_):
    yield await _never()


HANG = Script(answer=_never_stream, manifest=_never, names=_never_stream)


class Grid:
    """Server 0 is the beacon. `skew[server]` shifts the clock that it judges tickets by."""

    def __init__(self, folder, params=PAPER, quota=None, puppets=True, **node_settings):
        self.folder, self.params = folder, params
        self.scripts, self.seen, self.skew, self.servers = {}, [], {}, {}
        self.single_calls = 0
        self._puppets, self._node_settings = puppets, node_settings
        self._stack = contextlib.ExitStack()
        self._running, self._started = {}, {}
        self.base_port = self._stack.enter_context(free_ports())
        if not (folder / "cluster.toml").exists():
            trial.init(folder, params, self.base_port, quota)
        self.description = Description.load(folder / "cluster.toml")

    def __enter__(self):
        self.start(*range(self.params.n + 1))
        self.publisher = self.new_publisher()
        self.client = self.new_client()
        return self

    def __exit__(self, *_):
        with self._stack:
            self.stop(*self._running)

    def config(self, server, **settings):
        quick = {"drain_seconds": 0, "health_listen": None, "metrics_listen": None}
        if server == 0:
            loaded = BeaconConfig.load(self.folder / "beacon/beacon.toml")
        else:
            loaded = NodeConfig.load(self.folder / f"node-{server}/node.toml")
            quick |= {"scan_threads": 2, **self._node_settings}
        return loaded.model_copy(update=quick | settings)

    def start(self, *servers, label=None, **settings):
        """`label` names an extra process of a server, such as a replica or a partition."""
        for server in servers:

            def clock(server=server):
                return time.time() + self.skew.get(server, 0)

            def storage(parts, server=server):
                return Puppet(self, server, parts) if self._puppets else StorageService(parts)

            config = self.config(server, **settings)
            service = node.serve(config, storage, clock) if server else beacon.serve(config, clock)
            self.servers[label or server] = background.run(service.__aenter__())
            self._running[label or server] = service
            self._started[label or server] = (server, settings)

    def stop(self, *servers):
        for server in list(servers):
            background.run(self._running.pop(server).__aexit__(None, None, None))

    @contextlib.contextmanager
    def down(self, *servers):
        self.stop(*servers)
        try:
            yield
        finally:
            self.start(*servers)

    def restart_all(self, server):
        """Each of the server's processes, with the settings that it had."""
        for label in list(self._running):
            number, settings = self._started[label]
            if number == server:
                self.stop(label)
                self.start(server, label=label, **settings)

    def lay_out(self, number, layout):
        """Makes an empty node "single", two "partitions" or two "replicas".

        Returns the addresses at which it answers clients.
        """
        own, spare = self.config(number).listen, tuple(map(self.spare_address, range(2)))
        if layout == "single":
            return [own]
        self.stop(number)
        addresses = spare if layout == "partitions" else (own, spare[0])
        role = {"partition": True} if layout == "partitions" else {"siblings": addresses}
        for at, address in enumerate(addresses):
            label = f"{layout[:-1]}-{at}"
            data = self.folder / f"node-{number}" / label
            self.start(number, label=label, listen=address, data=data, sync_seconds=1e6, **role)
        if layout == "replicas":
            return list(addresses)
        self.start(number, partitions=addresses)
        return [own]

    def start_process(self, number, first_release=False):
        """Replaces the server with a process of its own, and returns that."""
        self.stop(*{number} & self._running.keys())
        config = self.folder / (f"node-{number}/node.toml" if number else "beacon/beacon.toml")
        with mock.patch.dict(os.environ, released.environment() if first_release else {}):
            arguments = ["starpir_services", config.stem, "--config", str(config)]
            process = ServerProcess(f"server {number}", arguments, config.with_suffix(".log"))
        self.on_exit(process.kill)
        process.wait_until_serving()
        return process

    def on_exit(self, callback):
        self._stack.callback(callback)

    def reset(self):
        self.scripts.clear()
        self.seen.clear()
        self.skew.clear()

    def spare_address(self, number):
        return f"127.0.0.1:{self.base_port + 20 + number}"

    def new_client(self, name=None):
        """With a name, another identity; without, a new connection of the usual one."""
        path = self.folder / (name or "client") / "client.toml"
        if not path.exists():
            trial.add_client(self.folder, path.parent, name)
        return self._stack.enter_context(Client.from_config(path))

    def new_publisher(self):
        return self._stack.enter_context(
            Publisher.from_config(self.folder / "publisher/publisher.toml")
        )

    def channel(self, party, server, address=None):
        """A bare channel to `server` with the certificate in the folder `party`."""
        identity = Identity.node(server) if server else BEACON
        listed = (
            self.description.nodes[server - 1].address
            if server
            else self.description.beacon.addresses[0]
        )
        tls = grpc.ssl_channel_credentials(
            self.description.roots_for(identity).encode(),
            (self.folder / party / "tls.key").read_bytes(),
            (self.folder / party / "tls.crt").read_bytes(),
        )
        options = [
            ("grpc.ssl_target_name_override", identity.server_name),
            ("grpc.use_local_subchannel_pool", 1),
            ("grpc.enable_http_proxy", 0),
        ]
        return self._stack.enter_context(grpc.secure_channel(address or listed, tls, options))

    def data(self, number):
        return self.folder / f"node-{number}" / "data"

    def share(self, number, published):
        return self.data(number) / "shares" / f"{published.info.version}.share"

    def metric(self, server, name, **labels):
        return self.servers[server].registry.get_sample_value(name, labels) or 0

    def asked(self):
        return sorted(number for number, method, _ in self.seen if method == "Answer")
