"""The nodes see a client leave before it does anything with the item."""

import gc

import psutil
import pytest

from starpir.formats import slot
from support.grid import HANG, eventually


@pytest.fixture
def sockets(grid):
    """The connections to nodes that were opened during the test. No collection closes any."""
    ports = {int(node.address.split(":")[1]) for node in grid.description.nodes}

    def established():
        return {
            link.laddr.port
            for link in psutil.Process().net_connections()
            if link.raddr and link.raddr.port in ports and link.status == "ESTABLISHED"
        }

    before = established()
    gc.disable()
    yield lambda: established() - before
    gc.enable()


@pytest.mark.parametrize("dataset", ["sealed", "wide"], ids=["one chunk", "two"])
@pytest.mark.parametrize("scripts", [{}, {5: HANG}], ids=["honest", "one hangs"])
def test_closing_a_client_closes_its_sockets(grid, sockets, dataset, scripts):
    grid.scripts = dict(scripts)
    with grid.new_client() as client:
        client.dataset(dataset).retrieve("long.bin")
        assert sockets()
    eventually(lambda: not sockets(), 5)


@pytest.mark.parametrize("scripts", [{}, {5: HANG}], ids=["honest", "one hangs"])
def test_an_audit_has_no_socket_left_when_it_decodes(grid, sockets, monkeypatch, scripts):
    grid.scripts, verify = dict(scripts), slot.verify

    def once_alone(*given):
        # This holds up the client's loop, so only what is closed already can go.
        eventually(lambda: not sockets(), 5)
        return verify(*given)

    monkeypatch.setattr(slot, "verify", once_alone)
    report = grid.new_client().dataset("sealed").retrieve("empty", audit=True, timeout=1.5).report
    assert report.silent == list(scripts)
