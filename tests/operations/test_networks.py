"""Connections that a load balancer forgets, and servers that move."""

import os
import socket
import time

import pytest

from starpir import Client
from starpir.scheme.params import Params
from starpir.transport import beacon, channels
from support.relay import through_relays
from support.resolver import Resolver
from support.samples import FILES

# Shorter than the 20 s after which gRPC gives up a connection by itself.
SOON = 15


@pytest.mark.parametrize("reset", [False, True])
def test_the_survey_is_repeated_on_new_connections(grid, reset):
    with (
        through_relays(grid, reset=reset) as (config, relays),
        Client.from_config(config) as client,
    ):
        assert client.status().ok
        for relay in relays:
            relay.drop()
        assert client.dataset("plain").get("short.txt", timeout=SOON) == b"hello"
        assert max(relay.connections for relay in relays) == 2


def test_a_silent_beacon_is_called_on_a_new_connection(grid, monkeypatch):
    monkeypatch.setattr(beacon, "_ATTEMPT_SECONDS", 1)
    with through_relays(grid) as (config, relays), Client.from_config(config) as client:
        masked = client.dataset("masked")
        masked.get("empty")
        relays[0].drop()
        assert masked.get("short.txt", timeout=SOON) == b"hello"


def test_a_client_that_was_suspended_trusts_no_old_connection(grid):
    with through_relays(grid) as (config, relays), Client.from_config(config) as client:
        plain = client.dataset("plain")
        plain.get("empty")
        for relay in relays:
            relay.drop()
        for link in client._inner._session.channels._links.values():
            link.last_heartbeat -= 600
        assert plain.get("short.txt", timeout=SOON) == b"hello"


def test_a_front_follows_a_partition_to_its_new_address(make_grid, monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    grid = make_grid(Params(2, 1, 1, 0, 0))
    port = int(grid.spare_address(0).rpartition(":")[2])

    def start_partition(host):
        place = {"listen": f"{host}:{port}", "data": grid.folder / "node-1/part"}
        grid.start(1, label="part", partition=True, **place)

    with Resolver("127.0.0.2") as resolver:
        monkeypatch.setattr(channels, "_RESOLVER", resolver.target)
        grid.stop(1)
        start_partition("127.0.0.2")
        grid.start(1, partitions=(f"partition.test.:{port}",))
        grid.publisher.publish(FILES, "files")
        grid.stop("part")
        # The old address takes connections and says nothing, like one that nobody has.
        with socket.create_server(("127.0.0.2", port)):
            time.sleep(0.3)
            resolver.answer = "127.0.0.3"
            start_partition("127.0.0.3")
            assert grid.client.dataset("files").get("short.txt", timeout=SOON) == b"hello"
