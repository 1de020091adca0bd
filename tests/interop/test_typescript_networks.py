"""The TypeScript client on connections that are forgotten, and with servers that move."""

import socket
import time

import pytest

from interop.programs import ENGINE
from starpir.scheme.params import Params
from support.relay import through_relays

HELLO = b"hello".hex()
# Fetches once for each line of its input. It is the engine itself, so that it sees a test's clocks.
FETCHING = f"""{ENGINE}
    const {{ createInterface }} = await import("node:readline");
    for await (const line of createInterface(process.stdin)) {{
        eval(JSON.parse(line) ?? "");
        const fetching = OPERATIONS.items(session, "masked", ["short.txt"], {{ timeout: 8 }});
        console.log(JSON.stringify(await fetching.then(() => "read", (error) => error.message)));
    }}
"""
QUICK_HEARTBEAT = """
    const every = setInterval;
    globalThis.setInterval = (run, ms) => every(run, ms === 60_000 ? 200 : ms);
"""


@pytest.fixture
def grid(make_grid):
    """Every node is needed."""
    own = make_grid(Params(2, 1, 1, 0, 0))
    own.publisher.publish({"short.txt": b"hello"}, "masked", symmetric=True)
    return own


def fetch(running, first=None):
    running.tell(first)
    return running.hear()


@pytest.mark.parametrize("reset", [False, True])
def test_the_survey_and_the_beacon_are_asked_again_on_new_connections(grid, call, reset):
    with through_relays(grid, reset=reset) as (config, relays):
        assert call(None, "status", config=config)["beacon"]["up"]
        for relay in relays:
            relay.drop()
        assert call("masked", "get", "short.txt", timeout=15, config=config) == HELLO
        assert [relay.connections for relay in relays] == [2, 2, 2]


def test_heartbeats_keep_connections_open_also_to_a_node_of_the_first_release(grid, program):
    grid.start_process(2, first_release=True)
    with through_relays(grid, idle_seconds=2) as (config, relays):
        running = program(QUICK_HEARTBEAT + FETCHING, config)
        assert fetch(running) == "read"
        time.sleep(3)
        assert fetch(running) == "read"
        assert [relay.connections for relay in relays] == [1, 1, 1]


def test_a_connection_whose_heartbeat_is_lost_is_replaced(grid, program):
    # Only a heartbeat has a deadline this far away.
    impatient = """
        const after = setTimeout;
        globalThis.setTimeout = (run, ms) => after(run, ms > 9000 && ms < 11_000 ? 1000 : ms);
    """
    with through_relays(grid) as (config, relays):
        running = program(QUICK_HEARTBEAT + impatient + FETCHING, config)
        assert fetch(running) == "read"
        relays[1].drop()
        time.sleep(2.5)
        assert fetch(running) == "read"
        assert relays[1].connections >= 2


def test_a_client_that_was_suspended_trusts_no_old_connection(grid, program):
    with through_relays(grid) as (config, relays):
        running = program(FETCHING, config)
        assert fetch(running) == "read"
        for relay in relays:
            relay.drop()
        assert fetch(running, "const now = Date.now; Date.now = () => now() + 600_000") == "read"


def test_a_node_that_restarts_on_a_new_address_is_followed(grid, program):
    port = int(grid.description.nodes[0].address.rpartition(":")[2])
    description = grid.folder / "client/cluster.toml"
    description.write_text(
        description.read_text().replace(f"127.0.0.1:{port}", f"localhost:{port}")
    )
    running = program(f"""
        import dns from "node:dns";
        let address = "127.0.0.1";
        dns.promises.lookup = async () => [{{ address, family: 4 }}];
        {FETCHING}
    """)
    assert fetch(running) == "read"
    grid.stop(1)
    grid.start(1, listen=f"127.0.0.2:{port}")
    # The old address takes connections and says nothing, like one that nobody has.
    with socket.create_server(("127.0.0.1", port)):
        time.sleep(0.3)
        assert fetch(running, 'address = "127.0.0.2"') == "read"


def test_a_server_with_another_description_is_a_concern(grid, call):
    with through_relays(grid) as (config, _):
        concerns = call(None, "status", config=config)["concerns"]
    assert len(concerns) == 3 and all("it has another description" in each for each in concerns)
