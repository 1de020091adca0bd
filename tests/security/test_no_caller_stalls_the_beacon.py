"""A refusal is cheap, callers take turns at the ledger, and what is free is bounded."""

import asyncio
import contextlib
import queue
import sqlite3
import threading

import pytest
from grpc import StatusCode as Code

from starpir import DeniedError
from starpir.formats import oprf
from starpir.scheme.params import Params
from starpir.v1 import beacon_pb2
from starpir_services.beacon import ledger as ledgers
from support.postgres import new_ledger, with_ledger
from support.raw import Raw, refusal
from support.samples import FILES

PAIR = Params(2, 1, 1, 0, 0)


@pytest.fixture(params=["sqlite", "postgres"])
def target(request, tmp_path):
    return new_ledger(request, tmp_path)


@pytest.fixture
def evaluations(monkeypatch):
    done, real = [], oprf.Evaluator.evaluate
    monkeypatch.setattr(oprf.Evaluator, "evaluate", lambda *given: done.append(1) or real(*given))
    return done


def watch_transactions(ledger):
    """For each transaction, the size of each statement's result."""
    seen, real = [], ledger._database._on

    def on(connection, work):
        def watched(execute):
            def counted(*statement):
                sizes.append(len(repr(rows := execute(*statement))))
                return rows

            seen.append(sizes := [])
            return work(counted)

        return real(connection, watched)

    ledger._database._on = on
    return seen


def test_a_refused_request_costs_no_evaluation(make_grid, evaluations):
    grid = make_grid(PAIR, quota=3)
    grid.publisher.publish(FILES, "paid", sealed=True)
    raw = Raw(grid, "paid", batch=4)
    blinded = [oprf.Blinding(raw.manifest.version, "a").elements[0]] * 4
    assert refusal(lambda: raw.buy(blinded))[0] is Code.RESOURCE_EXHAUSTED
    grid.publisher.policy.set_quota("client", None)
    assert refusal(lambda: raw.buy([*blinded[1:], b"short"]))[0] is Code.INVALID_ARGUMENT
    grid.publisher.policy.set_readers("paid", ["other"])
    assert refusal(lambda: raw.buy(blinded))[0] is Code.PERMISSION_DENIED
    grid.publisher.policy.set_readers("paid", [])
    grid.publisher.delete("paid")
    assert refusal(lambda: raw.buy(blinded))[0] is Code.NOT_FOUND
    assert evaluations == [] == grid.publisher.policy.usage()


def test_evaluations_are_not_to_be_had_for_nothing(make_grid, evaluations):
    grid = make_grid(PAIR, quota=4)
    grid.publisher.publish(FILES, "paid", sealed=True)
    raw = Raw(grid, "paid", batch=2)
    good = oprf.Blinding(raw.manifest.version, "a").elements[0]
    # Far more than a client needs to try each replica, and to renew for each node.
    for _ in range(1 + 32 + 4 * PAIR.n):
        raw.buy([good, good])
    grid.restart_all(0)
    raw.connect(0)
    code, details = refusal(lambda: raw.buy([good, good]))
    assert code is Code.PERMISSION_DENIED and "repeated" in details

    evaluations.clear()
    for _ in range(5):
        raw.aim([0, 0])
        refusal(lambda: raw.buy([good, b"\xff" * 32]))
    assert len(evaluations) == 2


def test_an_account_takes_short_transactions_whatever_is_asked(target):
    async def test(ledger, now):
        await ledger.set_readers("d", [f"reader-{at}" for at in range(20_000)])
        transactions = watch_transactions(ledger)
        assert [each.allowed for each in await ledger.balances("a", ["d"] * 64)] == [False] * 64
        assert len(transactions) == 1
        assert len(await ledger.balances("a", [f"d{at}" for at in range(1000)])) == 1000
        with pytest.raises(DeniedError):
            await ledger.charge("a", "d", b"1", 1)
        assert max(map(len, transactions)) < 10 and max(map(sum, transactions)) < 1000

        expected = {"reader-0": 1, "reader-19999": 1, "reader": 0, "READER-1": 0, "reader_1": 0}
        for client, allowed in expected.items():
            assert (await ledger.balances(client, ["d"]))[0].allowed == allowed

    with_ledger(target, test)


def test_a_repeated_name_gets_a_balance_each_time(grid):
    request = beacon_pb2.GetAccountRequest(datasets=["sealed", "masked"] * 2048)
    balances = Raw(grid, "sealed").beacon.GetAccount(request).balances
    assert [each.dataset for each in balances] == request.datasets


def test_a_caller_does_not_wait_behind_anothers_backlog(target, monkeypatch):
    async def test(ledger, now):
        await ledger.revoked()
        # In order of arrival. A semaphore would let a later thread take an earlier one's turn.
        turns, real = queue.SimpleQueue(), ledger._database._run

        def run(work):
            turns.put(turn := threading.Event())
            assert turn.wait(60)
            return real(work)

        monkeypatch.setattr(ledger._database, "_run", run)
        backlog = [asyncio.create_task(ledger.balances("greedy", ["d"])) for _ in range(30)]
        honest = asyncio.create_task(ledger.charge("honest", "d", b"1", 1))
        waiting, order = {*backlog, honest}, []
        while waiting:
            (await asyncio.to_thread(turns.get, timeout=60)).set()
            done, waiting = await asyncio.wait(waiting, return_when=asyncio.FIRST_COMPLETED)
            order += done
        await asyncio.gather(*backlog)
        assert honest.result() and order.index(honest) < 10

    with_ledger(target, test)


def test_without_a_quota_a_client_has_only_so_many_requests_on_record(target, monkeypatch):
    monkeypatch.setattr(ledgers, "MAX_RECEIPTS", 5, raising=False)

    async def test(ledger, now):
        await ledger.charge("quiet", "d", b"quiet", 1)
        for at in range(20):
            now[0] += 1
            await ledger.charge("busy", "d", b"%d" % at, 1)
        await ledger.prune()
        for table in ("requests", "receipts"):
            assert await ledger._execute(f"SELECT count(*) FROM {table}") == [(6,)]
        assert not await ledger.charge("quiet", "d", b"quiet", 1)
        assert not await ledger.charge("busy", "d", b"15", 1)
        assert await ledger.charge("busy", "d", b"14", 1)

    with_ledger(target, test, quota=None)


def test_a_ledger_of_the_first_release_keeps_its_paid_requests_and_its_deletions(make_grid):
    grid = make_grid(PAIR, quota=1)
    grid.publisher.publish(FILES, "paid", symmetric=True)
    deleted = Raw(grid, "paid")
    grid.publisher.delete("paid")
    grid.publisher.publish(FILES, "paid", symmetric=True)
    raw = Raw(grid, "paid")
    raw.buy()
    path = grid.folder / "beacon/data/ledger.sqlite"
    with grid.down(0), contextlib.closing(sqlite3.connect(path)) as connection:
        connection.executescript("DROP TABLE receipts; DROP TABLE floors")
    for each in (raw, deleted):
        each.connect(0)
    assert raw.buy().ticket.body
    assert refusal(deleted.buy)[0] is Code.NOT_FOUND
