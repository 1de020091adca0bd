"""The ledger on PostgreSQL as it is really run: with a standby, a pooler and a narrow role."""

import asyncio
import socket
import time

import psycopg
import pytest

from starpir import ConfigError, DeniedError, QuotaError, UnavailableError
from starpir.scheme.params import Params
from starpir_services.beacon.ledger import Bill
from support import postgres as servers
from support.commands import run
from support.postgres import with_ledger
from support.samples import FILES


async def spend(ledger, now):
    """More often than psycopg would take to prepare a statement, and on several connections."""
    charges = (ledger.charge(f"c{at % 4}", "d", b"%d" % at, 1) for at in range(40))
    assert sum(await asyncio.gather(*charges)) == 40
    with pytest.raises(QuotaError):
        await ledger.charge("c0", "d", b"over", 1)
    await ledger.prune()


def test_a_standby_is_passed_over_and_takes_over():
    with servers.running() as primary:
        name = primary.new_database().rpartition("/")[2]
        with primary.standby() as standby:
            url = f"postgresql://starpir@{standby.address},{primary.address}/{name}"

            async def test(ledger, now):
                await spend(ledger, now)
                standby.catch_up_with(primary)
                primary.stop()
                standby.promote()
                with pytest.raises(QuotaError):
                    await ledger.charge("c1", "d", b"after", 1)
                assert await ledger.charge("new", "d", b"after", 1)

            with_ledger(url, test)
        primary.start()


def test_the_urls_own_connect_timeout_counts():
    async def test(ledger, now):
        started = time.monotonic()
        with pytest.raises(UnavailableError):
            await ledger.revoked()
        assert time.monotonic() - started > 2.9

    with socket.create_server(("127.0.0.1", 0)) as silent:
        with_ledger(f"postgresql://127.0.0.1:{silent.getsockname()[1]}/x?connect_timeout=3", test)


def test_a_role_that_cannot_create_uses_the_tables_that_exist(postgres):
    url = postgres.new_database()
    with_ledger(url, lambda ledger, now: ledger.revoked())
    with psycopg.connect(url, autocommit=True) as admin:
        admin.execute("CREATE ROLE narrow LOGIN; REVOKE CREATE ON SCHEMA public FROM PUBLIC")
        admin.execute(
            "GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO narrow"
        )
    with_ledger(url.replace("starpir@", "narrow@"), spend)


def test_behind_pgbouncer_in_transaction_mode(postgres):
    with postgres.pooler() as address:
        url = postgres.new_database().replace(postgres.address, address)
        with_ledger(url, spend)
        # The pool has one connection, so this is the session that the ledger used.
        with psycopg.connect(url, prepare_threshold=None) as other:
            for setting in ("statement_timeout", "idle_in_transaction_session_timeout"):
                assert other.execute(f"SHOW {setting}").fetchone() == ("0",)


def test_a_backup_moves_the_ledger_to_postgresql_and_back(make_grid, postgres, tmp_path):
    grid, url = make_grid(Params(2, 1, 1, 0, 0), quota=2), postgres.new_database()
    grid.publisher.publish(FILES, "paid", sealed=True)
    grid.publisher.policy.set_readers("paid", ["client"])
    grid.publisher.policy.set_quota("bob", None)
    bob, paid, file = grid.new_client("bob"), grid.client.dataset("paid"), tmp_path / "file"
    paid.get("empty")
    run("backup", grid.folder, "-o", file)
    grid.stop(0)
    with pytest.raises(ConfigError, match="has had a ledger"):
        grid.start(0, ledger=url)

    def serve_from(folder):
        (grid.folder / "beacon").rename(folder / "replaced")
        (folder / "beacon").rename(grid.folder / "beacon")
        grid.start(0)
        with pytest.raises(DeniedError, match="limited"):
            bob.dataset("paid").get("empty")

    run("restore", file, tmp_path / "on-postgres", "--ledger", url)
    serve_from(tmp_path / "on-postgres")
    assert grid.config(0).ledger == url and paid.get("short.txt") == b"hello"
    with_ledger(url, lambda ledger, now: ledger.charge("a", "d", b"1", 1, bill=Bill(b"x", 5)))

    run("backup", grid.folder, "-o", file)
    grid.stop(0)
    assert "was on PostgreSQL" in run("restore", file, tmp_path / "on-sqlite").stderr
    serve_from(tmp_path / "on-sqlite")
    with pytest.raises(QuotaError):
        paid.get("empty")

    async def draws_on_the_bill(ledger, now):
        assert await ledger.charge("a", "d", b"2", 4, bill=Bill(b"x", 5)) == 0

    with_ledger(grid.config(0).ledger, draws_on_the_bill)
