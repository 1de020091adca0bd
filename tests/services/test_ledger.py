import os
import signal
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import grpc
import pytest

from starpir import ConfigError, DeniedError, InputError, QuotaError, UnavailableError
from starpir.config.description import Description
from starpir.v1.beacon_pb2_grpc import TicketServiceStub
from starpir_services.beacon import database
from starpir_services.beacon import ledger as ledgers
from starpir_services.beacon.config import BeaconConfig
from starpir_services.beacon.custody import begin_anew
from starpir_services.beacon.ledger import Bill
from starpir_services.beacon.periods import Period
from starpir_services.cluster import folders
from starpir_services.cluster.processes import ServerProcess
from support.postgres import new_ledger, with_ledger
from support.raw import Raw
from support.samples import FILES, ROWS


@pytest.fixture(params=["sqlite", "postgres"])
def target(request, tmp_path):
    return new_ledger(request, tmp_path)


def test_charging_is_all_or_nothing_and_repeats_are_free(target):
    async def test(ledger, now):
        assert await ledger.charge("a", "d", b"1", 7)
        with pytest.raises(QuotaError, match="3 of 10") as caught:
            await ledger.charge("a", "d", b"2", 4)
        assert await ledger.charge("a", "d", b"3", 3)
        assert not await ledger.charge("a", "d", b"1", 7)
        with pytest.raises(QuotaError):
            await ledger.charge("a", "d", b"2", 4)
        assert await ledger.charge("b", "d", b"4", 10) and await ledger.charge("a", "e", b"5", 10)

        now[0] = caught.value.renews.timestamp()
        assert not await ledger.charge("a", "d", b"1", 7)
        assert await ledger.charge("a", "d", b"2", 4)
        assert [each.used for each in await ledger.balances("a", ["d", "e"])] == [4, 0]

    with_ledger(target, test)


def test_a_bill_is_charged_by_its_first_request_alone(target):
    async def test(ledger, now):
        with pytest.raises(QuotaError, match="needs 11"):
            await ledger.charge("a", "d", b"1", 4, bill=Bill(b"x", 11))
        bill = Bill(b"x", 8)
        charged = [await ledger.charge("a", "d", each, 4, bill=bill) for each in (b"1", b"2", b"2")]
        assert charged == [8, 0, 0]
        # A request beyond the bill pays for itself.
        assert await ledger.charge("a", "d", b"3", 2, bill=bill) == 2
        with pytest.raises(QuotaError):
            await ledger.charge("a", "d", b"4", 1, bill=bill)

    with_ledger(target, test)


def test_the_most_specific_quota_counts(target):
    async def test(ledger, now):
        async def quotas():
            return [each.quota for each in await ledger.balances("a", ["d", "e"])]

        await ledger.set_quota("a", "", 5)
        await ledger.set_quota("a", "d", None)
        assert await quotas() == [None, 5]
        assert await ledger.charge("a", "d", b"1", 200)
        await ledger.clear_quota("a", "")
        await ledger.set_quota("a", "d", 0)
        assert await quotas() == [0, 10]

    with_ledger(target, test)


def test_usage_comes_in_pages_and_old_records_go(target):
    async def test(ledger, now):
        for day in range(3):
            now[0] += 86400
            for client in "ab":
                await ledger.charge(client, "d", f"{day}{client}".encode(), day + 1)
        first = await ledger.usage("", "", None, 3)
        both = first + await ledger.usage("", "", first[-1], 99)
        assert [(each.client, each.used) for each in both] == [
            (c, n) for n in (3, 2, 1) for c in "ab"
        ]
        assert len(await ledger.usage("b", "d", None, 99)) == 3

        await ledger.prune()
        assert not await ledger.charge("a", "d", b"2a", 1)
        assert await ledger.charge("a", "d", b"0a", 1)
        now[0] += ledgers.USAGE_SECONDS + 2 * 86400
        await ledger.prune()
        assert await ledger.usage("", "", None, 99) == []
        assert await ledger.charge("a", "d", b"2a", 1)

    with_ledger(target, test)


def test_a_frozen_connection_is_given_up(postgres, monkeypatch):
    monkeypatch.setattr(database, "_FROZEN_SECONDS", 1)

    async def test(ledger, now):
        [(backend,)] = await ledger._execute("SELECT pg_backend_pid()")
        os.kill(backend, signal.SIGSTOP)
        try:
            assert await ledger.charge("a", "d", b"1", 1)
        finally:
            os.kill(backend, signal.SIGCONT)

    with_ledger(postgres.new_database(), test)


def test_a_connection_string_is_not_taken_for_a_file():
    with pytest.raises(ValueError, match="postgresql://"):
        BeaconConfig(listen="127.0.0.1:1", ledger="host=db password=x")


@pytest.mark.parametrize(
    ("period", "start", "end"),
    [
        (Period.HOUR, "2028-02-29T23", "2028-03-01T00"),
        (Period.DAY, "2028-02-29T00", "2028-03-01T00"),
        (Period.WEEK, "2028-02-28T00", "2028-03-06T00"),
        (Period.MONTH, "2028-02-01T00", "2028-03-01T00"),
    ],
)
def test_periods(period, start, end):
    def seconds(text):
        return datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()

    assert period.around(seconds("2028-02-29T23:59:59")) == (seconds(start), seconds(end))


def test_a_ledger_that_cannot_be_used_stops_the_beacon(make_grid, tmp_path):
    grid = make_grid()
    grid.stop(0)
    path = grid.folder / "beacon/data/ledger.sqlite"
    with sqlite3.connect(path) as connection:
        connection.execute("UPDATE ledger_format SET format = 2")
    connection.close()
    with pytest.raises(ConfigError, match="format 2"):
        grid.start(0)
    path.write_bytes(b"not a database" * 100)
    with pytest.raises(ConfigError, match="Cannot open the ledger"):
        grid.start(0)
    assert path.read_bytes() == b"not a database" * 100


def test_quotas_readers_and_usage_as_the_owner_sees_them(make_grid):
    grid = make_grid(quota=3)
    policy, bob = grid.publisher.policy, grid.new_client("bob")
    grid.publisher.publish(ROWS, "paid", key="id", symmetric=True)
    grid.publisher.publish(FILES, "free")
    paid = grid.client.dataset("paid")
    paid.lookup_many(["00001", "absent"])
    [credits] = grid.client.status().credits
    assert (credits.used, credits.left) == (2, 1)
    with pytest.raises(QuotaError, match=credits.renews):
        paid.lookup_many(["00001", "00002"])
    policy.set_quota("client", 4, "paid")
    assert all(paid.lookup_many(["00001", "00002"]).values())

    policy.set_readers("paid", ["client"])
    with pytest.raises(DeniedError, match="limited to other clients"):
        bob.dataset("paid").lookup("00001")
    with pytest.raises(InputError, match="is plain"):
        policy.set_readers("free", ["client"])
    with pytest.raises(InputError, match="limited to named clients"):
        grid.publisher.publish(ROWS, "paid", key="id")
    policy.set_readers("paid", [])
    assert bob.dataset("paid").lookup("00001") == [ROWS[1]]
    assert [(u.client, u.used, u.quota) for u in policy.usage()] == [
        ("bob", 1, 3),
        ("client", 4, 4),
    ]
    assert "only plain" in grid.publisher.publish(ROWS, "paid", key="id").notes[-1]


def tickets_won(raw, stubs):
    requests = []
    for _ in range(50):
        raw.aim([0])
        requests.append(raw.ticket_request())
    calls = [stubs[at % len(stubs)].IssueTicket.future(each) for at, each in enumerate(requests)]
    codes = [call.code() for call in calls]
    assert set(codes) <= {grpc.StatusCode.OK, grpc.StatusCode.RESOURCE_EXHAUSTED}
    return codes.count(grpc.StatusCode.OK)


def start_beacon(grid, name, **settings):
    config = grid.folder / "beacon" / f"{name}.toml"
    folders.write_config(config, {"listen": grid.config(0).listen} | settings)
    arguments = ["starpir_services", "beacon", "--config", str(config)]
    server = ServerProcess(name, arguments, config.with_suffix(".log"))
    grid.on_exit(server.kill)
    return server


def test_fifty_requests_get_ten_tickets_and_a_kill_restores_none(make_grid):
    grid = make_grid()
    grid.publisher.publish(FILES, "paid", symmetric=True)
    grid.stop(0)
    for expected in (10, 0):
        beacon = start_beacon(grid, "killed", quota=10)
        beacon.wait_until_serving()
        raw = Raw(grid, "paid")
        assert tickets_won(raw, [raw.beacon]) == expected
        beacon.kill()


def test_two_replicas_on_postgresql(make_grid, postgres):
    grid, url = make_grid(), postgres.new_database()
    grid.stop(0)
    assert begin_anew(grid.config(0, ledger=url))
    addresses = [grid.config(0).listen, grid.spare_address(0)]
    replicas = [
        start_beacon(grid, f"r{at}", listen=each, ledger=url, quota=10)
        for at, each in enumerate(addresses)
    ]
    for replica in replicas:
        replica.wait_until_serving()

    def point(party, order):
        settings = grid.description.model_dump()
        settings["beacon"]["addresses"] = order
        folders.write_description(grid.folder / party, Description.model_validate(settings))

    for node in range(1, 6):
        point(f"node-{node}", [addresses[node % 2]])
    point("client", addresses)
    for name in ("paid", "busy"):
        grid.publisher.publish(FILES, name, sealed=name == "busy", symmetric=True)
    grid.publisher.policy.set_quota("client", None, "busy")
    busy = grid.client.dataset("busy")
    report = busy.retrieve("long.bin", audit=True).report
    assert report.lying == report.suspect == report.silent == []
    stubs = [TicketServiceStub(grid.channel("client", 0, each)) for each in addresses]
    assert tickets_won(Raw(grid, "paid"), stubs) == 10

    for node in range(1, 6):
        point(f"node-{node}", addresses if node % 2 else addresses[::-1])
    with ThreadPoolExecutor(4) as pool:
        reads = [pool.submit(busy.get, "long.bin") for _ in range(80)]
        reads[15].result()
        replicas[0].kill()
        assert not reads[-1].done()
        assert all(read.result() == FILES["long.bin"] for read in reads)
    used = {each.dataset: each.used for each in grid.client.status().credits}
    assert used == {"busy": 81, "paid": 10}

    postgres.stop()
    try:
        with pytest.raises(UnavailableError, match="ledger is unreachable"):
            busy.get("empty")
    finally:
        postgres.start()
    assert busy.get("empty") == b""
