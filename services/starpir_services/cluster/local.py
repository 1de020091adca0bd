"""A whole cluster on this machine's loopback, for trials and for tests."""

import contextlib
import os
import secrets
import socket
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Self

from starpir.config.description import Description
from starpir.errors import ConfigError, InputError
from starpir.formats.names import check_label
from starpir.scheme.params import Params, check_node
from starpir.text import printable
from starpir_services.cluster import trial
from starpir_services.cluster.processes import ServerProcess

if TYPE_CHECKING:
    from starpir import Client
    from starpir_services.publisher.api import Publisher

BEACON = 0
FAULTS = ("lie", "flip", "slow", "hang", "dead")


class LocalCluster:
    """Runs the nodes and the beacon as processes, for the length of a `with` block.

    Without `folder` it makes a new cluster on free ports, and removes it afterwards; with one, it
    runs what `starpir init` wrote there. `faults` maps node numbers to one of `FAULTS`.
    Servers are named by number: the nodes from 1, and the beacon 0.
    """

    def __init__(
        self,
        folder: str | os.PathLike[str] | None = None,
        *,
        nodes: int = 9,
        k: int = 4,
        t: int = 1,
        b: int = 1,
        r: int = 1,
        quota: int | None = None,
        faults: Mapping[int, str] | None = None,
    ) -> None:
        self.servers: dict[int, ServerProcess] = {}
        self._faults = dict(faults or {})
        with contextlib.ExitStack() as stack:
            if folder is None:
                params = Params(nodes, k, t, b, r)
                folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="starpir-"))
                trial.init(Path(folder), params, stack.enter_context(free_ports()), quota)
            self.folder = Path(folder).absolute()
            if not (self.folder / "cluster.toml").exists():
                raise ConfigError(
                    f"There is no cluster in {printable(str(folder))}. Run `starpir init` first."
                )
            self.params = Description.load(self.folder / "cluster.toml").params
            for node, fault in self._faults.items():
                self._check_fault(node, fault)
            self._cleanup = stack.pop_all()

    def __enter__(self) -> Self:
        try:
            for server in range(self.params.n + 1):
                self._spawn(server, self._faults.get(server))
            for process in self.servers.values():
                process.wait_until_serving()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Stops the servers, and removes the folder if it is a temporary one."""
        with self._cleanup:
            self.stop(*self.servers)

    @property
    def client_config(self) -> Path:
        """The path of the client's client.toml."""
        return self.folder / "client" / "client.toml"

    @property
    def publisher_config(self) -> Path:
        """The path of publisher.toml."""
        return self.folder / "publisher" / "publisher.toml"

    def server_config(self, server: int) -> Path:
        """The path of that node's configuration, or for 0 the beacon's."""
        return self.folder / (f"node-{server}/node.toml" if server else "beacon/beacon.toml")

    def client(self) -> "Client":
        """A new client of this cluster, which the caller closes."""
        from starpir import Client

        return Client.from_config(self.client_config)

    def publisher(self) -> "Publisher":
        """A new publisher for this cluster, which the caller closes."""
        from starpir_services.publisher.api import Publisher

        return Publisher.from_config(self.publisher_config)

    def add_client(self, name: str) -> Path:
        """Enrols another client, and returns the path of its configuration."""
        return trial.add_client(
            self.folder, self.folder / "clients" / check_label(name, "client"), name
        )

    def restart(self, server: int, fault: str | None = None) -> None:
        """Starts the server anew: honest, or with a fault."""
        if fault is not None:
            self._check_fault(server, fault)
        self.kill(server)
        self._spawn(server, fault)
        if server in self.servers:
            self.servers[server].wait_until_serving()

    def stop(self, *servers: int) -> None:
        """With SIGTERM."""
        stopping = [self.servers.pop(server) for server in servers if server in self.servers]
        for each in stopping:
            each.process.terminate()
        for each in stopping:
            each.wait_or_kill()

    def kill(self, server: int) -> None:
        """With SIGKILL."""
        if server in self.servers:
            self.servers.pop(server).kill()

    def _check_fault(self, node: int, fault: str) -> None:
        check_node(node, self.params.n)
        if fault not in (*FAULTS, "curious"):
            raise InputError(
                f"There is no fault '{printable(fault, 40)}'. Use {', '.join(FAULTS)}."
            )

    def _spawn(self, server: int, fault: str | None) -> None:
        if fault == "dead":
            return
        config = self.server_config(server)
        if not config.exists():
            raise ConfigError(f"{config} is missing. `up` runs a folder from `starpir init`.")
        arguments = ["starpir_services", config.stem, "--config", str(config)]
        if fault:
            arguments = ["starpir_services.cluster.faults", fault, str(config)]
        label = f"node {server}" if server else "the beacon"
        self.servers[server] = ServerProcess(
            label, arguments, config.with_suffix(".log"), fault == "curious"
        )


@contextlib.contextmanager
def free_ports() -> Iterator[int]:
    """A base port with a free range above it. Holding the range's last port reserves it."""
    for _ in range(200):
        # Below the range from which systems pick ports for outgoing connections.
        base = 10_000 + trial.PORT_RANGE * secrets.randbelow(220)
        with socket.socket() as reservation:
            try:
                reservation.bind(("127.0.0.1", base + trial.PORT_RANGE - 1))
                for port in range(base, base + trial.PORT_RANGE - 1):
                    with socket.socket() as probe:
                        probe.bind(("127.0.0.1", port))
            except OSError:
                continue
            yield base
            return
    raise ConfigError("No range of 100 free ports was found on loopback. Stop other clusters.")
