"""Idle connections outlast a relay that forgets quiet ones. The intervals are scaled down."""

import subprocess
import sys
import time

from starpir import Client
from starpir.scheme.params import Params
from starpir.transport import channels
from starpir_services.runtime import server
from support import released
from support.relay import through_relays
from support.samples import FILES

PAIR = Params(2, 1, 1, 0, 0)
IDLE_SECONDS = 3

OLD_CLIENT = """
import sys, time
from starpir import Client
with Client.from_config(sys.argv[1]) as client:
    for pause in (float(sys.argv[2]), 0):
        print(client.dataset("files").get("short.txt", timeout=10))
        time.sleep(pause)
"""


def test_a_client_keeps_its_connections_to_released_servers(make_grid, monkeypatch):
    monkeypatch.setattr(channels, "_HEARTBEAT_SECONDS", 1)
    grid = make_grid(PAIR)
    grid.publisher.publish(FILES, "files", symmetric=True)
    for number in (0, 1):
        grid.start_process(number, first_release=True)
    with (
        through_relays(grid, idle_seconds=IDLE_SECONDS) as (config, relays),
        Client.from_config(config) as client,
    ):
        client.dataset("files").get("empty")
        # Long enough for the three pings after which such a server would hang up.
        time.sleep(2 * IDLE_SECONDS)
        assert client.dataset("files").get("short.txt", timeout=10) == b"hello"
        assert [relay.connections for relay in relays] == [1, 1, 1]
        assert client.status().ok


def test_a_heartbeat_finds_a_dead_connection(make_grid, monkeypatch):
    monkeypatch.setattr(channels, "_HEARTBEAT_SECONDS", 1)
    monkeypatch.setattr(channels, "_HEARTBEAT_PATIENCE", 0.5)
    grid = make_grid(Params(3, 1, 1, 0, 0))
    grid.publisher.publish(FILES, "files")
    with through_relays(grid) as (config, relays), Client.from_config(config) as client:
        client.dataset("files").get("empty")
        relays[1].drop()
        time.sleep(2)
        assert client.dataset("files").get("short.txt", timeout=10) == b"hello"


def test_servers_keep_a_released_clients_connections(make_grid, monkeypatch):
    options = dict(server._OPTIONS) | {"grpc.keepalive_time_ms": 500}
    monkeypatch.setattr(server, "_OPTIONS", tuple(options.items()))
    grid = make_grid(PAIR)
    grid.publisher.publish(FILES, "files", symmetric=True)
    with through_relays(grid, idle_seconds=IDLE_SECONDS) as (config, relays):
        command = [sys.executable, "-P", "-c", OLD_CLIENT, config, str(2 * IDLE_SECONDS)]
        printed = subprocess.check_output(command, env=released.environment(), timeout=60)
        assert printed.split() == [b"b'hello'"] * 2
        assert [relay.connections for relay in relays] == [1, 1, 1]
