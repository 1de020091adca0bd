"""Charges that wait together share a commit, and each still stands or falls by itself."""

import asyncio
import sqlite3

from starpir.errors import DeniedError, QuotaError, UnavailableError
from support.postgres import with_ledger


def watch_statements(ledger):
    seen, real = [], ledger._database._executor

    def executor(connection):
        execute = real(connection)
        return lambda statement, *values: seen.append(statement) or execute(statement, *values)

    ledger._database._executor = executor
    return seen


def charges(ledger, *clients):
    each = (ledger.charge(client, "d", at.to_bytes(4), 1) for at, client in enumerate(clients))
    return asyncio.gather(*each, return_exceptions=True)


def test_a_refusal_undoes_its_own_charge_alone(tmp_path):
    path = tmp_path / "ledger.db"

    async def test(ledger, now):
        await ledger.set_quota("a", "", 3)
        await ledger.revoke("c")
        statements = watch_statements(ledger)
        outcomes = await charges(ledger, *"aaaaabcb")
        assert statements.count("COMMIT") == 1
        kinds = [each if each == 1 else type(each) for each in outcomes]
        assert kinds == [1, 1, 1, QuotaError, QuotaError, 1, DeniedError, 1]
        # Another connection sees only what was committed.
        other = sqlite3.connect(path)
        assert dict(other.execute("SELECT client, used FROM usage")) == {"a": 3, "b": 2}
        assert other.execute("SELECT count(*) FROM requests").fetchone() == (5,)
        other.close()

    with_ledger(str(path), test)


def test_a_damaged_record_fails_only_the_charges_that_read_it(tmp_path):
    path = tmp_path / "ledger.db"

    async def test(ledger, now):
        await ledger.revoked()
        other = sqlite3.connect(path, isolation_level=None)
        other.execute("INSERT INTO versions VALUES ('damaged', '1', 'not hex')")
        each = (
            ledger.charge("a", dataset, at.to_bytes(4), 1, check=lambda _: None)
            for at, dataset in enumerate(["d", "damaged", "d"])
        )
        first, damaged, last = await asyncio.gather(*each, return_exceptions=True)
        assert (first, type(damaged), last) == (1, ValueError, 1)
        assert other.execute("SELECT count(*) FROM requests").fetchone() == (2,)
        other.close()

    with_ledger(str(path), test)


def test_refusals_alone_commit_nothing(tmp_path):
    async def test(ledger, now):
        await ledger.set_quota("a", "", 0)
        statements = watch_statements(ledger)
        assert {type(each) for each in await charges(ledger, *"aaa")} == {QuotaError}
        assert "COMMIT" not in statements

    with_ledger(str(tmp_path / "ledger.db"), test)


def test_a_newcomer_is_in_the_next_group_whatever_the_backlog(tmp_path):
    async def test(ledger, now):
        await ledger.set_quota("greedy", "", None)
        backlog = charges(ledger, *100 * ["greedy"])
        await asyncio.sleep(0)
        statements = watch_statements(ledger)
        assert await ledger.charge("honest", "d", b"own", 1) == 1
        assert statements.count("SAVEPOINT attempt") <= 3 * 16
        assert await backlog == 100 * [1]

    with_ledger(str(tmp_path / "ledger.db"), test)


def test_no_charge_succeeds_if_its_commit_fails(tmp_path):
    async def test(ledger, now):
        await ledger.revoked()
        real = ledger._database._executor

        def executor(connection):
            def execute(statement, *values):
                if statement == "COMMIT":
                    raise sqlite3.OperationalError("disk I/O error")
                return real(connection)(statement, *values)

            return execute

        ledger._database._executor = executor
        assert {type(each) for each in await charges(ledger, *"abc")} == {UnavailableError}
        ledger._database._executor = real
        assert await charges(ledger, *"abc") == [1, 1, 1]

    with_ledger(str(tmp_path / "ledger.db"), test)
