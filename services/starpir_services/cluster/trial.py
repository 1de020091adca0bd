"""`starpir init`: every party's folder in one place, which suits a trial and nothing else."""

from pathlib import Path

from starpir import files
from starpir.errors import InputError
from starpir.scheme.params import Params
from starpir_services.cluster import ceremony, folders
from starpir_services.cluster.folders import Ports

DEFAULT_BASE_PORT = 7400
PORT_RANGE = 100
# With three ports for each server, this many servers fit the range.
_STRIDE = PORT_RANGE // 3


def init(
    folder: Path, params: Params, base_port: int = DEFAULT_BASE_PORT, quota: int | None = None
) -> None:
    if not 1 <= base_port <= 65535 - PORT_RANGE:
        raise InputError(f"The base port must be 1 to {65535 - PORT_RANGE}, not {base_port}.")
    ceremony.check_quota(quota)
    with folders.filling_new(folder):
        cards = []
        for node in range(1, params.n + 1):
            ports = _ports(base_port, node, params.n)
            cards.append(ceremony.init_operator(folder / f"node-{node}", node, ports.listen, ports))
        beacon = _ports(base_port, 0, params.n)
        trust = {letter: getattr(params, letter) for letter in "ktbr"}
        description = ceremony.assemble(folder, cards, trust, [beacon.listen], beacon, quota)
        for card in cards:
            folders.write_description(card.parent, description)
        add_client(folder, folder / "client", "client")


def add_client(folder: Path, client_folder: Path, name: str) -> Path:
    """Enrols a client on the spot, and returns the path of its configuration."""
    certificate = ceremony.enrol(folder, ceremony.request(client_folder, name), name)
    files.write_whole(client_folder / "tls.crt", certificate)
    ceremony.join(client_folder, folder / "cluster.toml")
    return client_folder / "client.toml"


def _ports(base: int, server: int, n: int) -> Ports:
    """Server 0 is the beacon. Large clusters go without side ports, then use more addresses."""
    if n < _STRIDE:
        return Ports(*(f"127.0.0.1:{base + server + step * _STRIDE}" for step in range(3)))
    host, offset = divmod(server, PORT_RANGE - 1)
    return Ports(f"127.0.0.{1 + host}:{base + offset}")
