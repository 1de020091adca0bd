"""Credits, quotas, readers and revocations. It holds counts and digests, nothing about items."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from starpir.config.description import Description
from starpir.errors import DeniedError, QuotaError
from starpir.formats.manifest import VerifiedManifest
from starpir.text import moment
from starpir.v1.beacon_pb2 import ClientRecord
from starpir_services.beacon import announcements, schema, succession
from starpir_services.beacon.clients import read_clients
from starpir_services.beacon.config import BeaconConfig
from starpir_services.beacon.database import Database, Execute
from starpir_services.beacon.groupcommit import GroupCommit

Check = Callable[[announcements.Announced], None]

# How long repeating a request is free, and how long usage stays on record.
REPEAT_SECONDS = 86400
USAGE_SECONDS = 400 * 86400
# How many of a client's latest requests stay on record, and how often each may be repeated.
MAX_RECEIPTS = 100_000
MIN_REPEATS = 32
# So that each transaction is short.
_PRUNE_ROWS = 2000
_BALANCES_AT_ONCE = 64


@dataclass(frozen=True)
class Balance:
    client: str
    dataset: str
    used: int
    quota: int | None
    period_start_unix: int
    renews_unix: int
    allowed: bool


@dataclass(frozen=True)
class Bill:
    """The `credits` of all the requests of one call."""

    key: bytes
    credits: int


class Ledger:
    def __init__(
        self, config: BeaconConfig, clock: Callable[[], float], database: Database | None = None
    ) -> None:
        self._database = database or Database(config.ledger, schema.set_up)
        self._charges = GroupCommit(self._database)
        self.default_quota = config.quota
        self._period = config.period
        self._clock = clock
        self._charged_lately: set[str] = set()

    async def close(self) -> None:
        await self._database.close()

    async def charge(
        self,
        client: str,
        dataset: str,
        digest: bytes,
        credits: int,
        check: Check | None = None,
        free_repeats: int = MIN_REPEATS,
        bill: Bill | None = None,
    ) -> int:
        """Charges all the credits or none, and returns them: 0 for a request already paid for.

        `check` gets the dataset's announcements, if any, and may raise to refuse a new request.
        """
        now = int(self._clock())
        starts, ends = self._period.around(now)

        def work(execute: Execute) -> int:
            if execute("SELECT 1 FROM revoked WHERE client = ?", client):
                raise DeniedError(f"The client '{client}' is revoked. Ask the owner.")
            if self._barred(execute, client, [dataset]):
                raise DeniedError(f"'{dataset}' is limited to other clients. Ask the owner.")
            fresh = "INSERT INTO requests VALUES (?, ?) ON CONFLICT DO NOTHING"
            is_new = bool(execute(fresh, digest.hex(), now))
            execute(
                """INSERT INTO receipts VALUES (?, ?, ?, 0) ON CONFLICT (digest)
                   DO UPDATE SET repeats = receipts.repeats + 1""",
                *(digest.hex(), client, now),
            )
            if not is_new:
                query = "SELECT repeats FROM receipts WHERE digest = ?"
                [(repeats,)] = execute(query, digest.hex())
                if repeats > free_repeats:
                    raise DeniedError(
                        f"This request was repeated {free_repeats} times. Draw new queries."
                    )
                return 0
            if check and (announced := announcements.read(execute, dataset)):
                check(announced)
            if not (due := _due(execute, digest, credits, bill)):
                return 0
            # Adding first takes the row's lock; raising below rolls the addition back.
            execute(
                """INSERT INTO usage VALUES (?, ?, ?, ?, ?) ON CONFLICT (starts, client, dataset)
                   DO UPDATE SET used = usage.used + excluded.used""",
                *(client, dataset, starts, ends, due),
            )
            [(used,)] = execute(
                "SELECT used FROM usage WHERE starts = ? AND client = ? AND dataset = ?",
                *(starts, client, dataset),
            )
            quota = self._quotas(execute, client, [dataset])[dataset]
            if quota is not None and used > quota:
                raise QuotaError(
                    f"The quota for '{dataset}' is spent: this call needs {due}, and "
                    f"{max(quota - used + due, 0)} of {quota} credits are left. It renews on "
                    f"{moment(ends)}.",
                    datetime.fromtimestamp(ends, UTC),
                )
            return due

        charged = await self._charges.transaction(work, client)
        self._charged_lately.add(client)
        return charged

    async def balances(self, client: str, datasets: Sequence[str]) -> list[Balance]:
        starts, ends = self._period.around(self._clock())

        def work(names: list[str], execute: Execute) -> dict[str, Balance]:
            query = "SELECT dataset, used FROM usage WHERE starts = ? AND client = ? AND dataset IN"
            rows = execute(f"{query} {_marks(names)}", starts, client, *names)
            used = {row[0]: row[1] for row in rows}
            quotas, barred = (
                self._quotas(execute, client, names),
                self._barred(execute, client, names),
            )
            return {
                name: Balance(
                    client, name, used.get(name, 0), quotas[name], starts, ends, name not in barred
                )
                for name in names
            }

        distinct, found = list(set(datasets)), dict[str, Balance]()
        for at in range(0, len(distinct), _BALANCES_AT_ONCE):
            some = functools.partial(work, distinct[at : at + _BALANCES_AT_ONCE])
            found |= await self._database.transaction(some, client)
        return [found[name] for name in datasets]

    async def usage(
        self, client: str, dataset: str, after: Balance | None, most: int
    ) -> list[Balance]:
        """A page of usage, newest period first. An empty name matches all."""
        last = (
            (-after.period_start_unix, after.client, after.dataset)
            if after
            else (-(1 << 62), "", "")
        )

        def work(execute: Execute) -> list[Balance]:
            rows = execute(
                """SELECT client, dataset, starts, ends, used FROM usage
                   WHERE ? IN ('', client) AND ? IN ('', dataset)
                   AND (-starts, client, dataset) > (?, ?, ?)
                   ORDER BY starts DESC, client, dataset LIMIT ?""",
                *(client, dataset, *last, most),
            )
            return [self._balance(execute, *row) for row in rows]

        return await self._database.transaction(work)

    async def announce(self, manifest: VerifiedManifest, description: Description) -> None:
        await self._database.transaction(
            lambda execute: succession.announce(execute, manifest, description)
        )

    async def clients(self) -> list[ClientRecord]:
        return await self._database.transaction(read_clients)

    async def set_quota(self, client: str, dataset: str, credits: int | None) -> None:
        await self._change(
            """INSERT INTO quotas VALUES (?, ?, ?) ON CONFLICT (client, dataset)
               DO UPDATE SET credits = excluded.credits""",
            *(client, dataset, credits),
        )

    async def clear_quota(self, client: str, dataset: str) -> None:
        await self._change("DELETE FROM quotas WHERE client = ? AND dataset = ?", client, dataset)

    async def set_readers(self, dataset: str, clients: Sequence[str]) -> None:
        await self._change(
            """INSERT INTO readers VALUES (?, ?) ON CONFLICT (dataset)
               DO UPDATE SET clients = excluded.clients""",
            *(dataset, " ".join(sorted(set(clients)))),
        )

    async def readers(self, dataset: str) -> list[str]:
        rows = await self._execute("SELECT clients FROM readers WHERE dataset = ?", dataset)
        return str(rows[0][0]).split() if rows else []

    async def revoke(self, client: str) -> None:
        await self._change("INSERT INTO revoked VALUES (?) ON CONFLICT DO NOTHING", client)

    async def revoked(self) -> list[str]:
        return [client for (client,) in await self._execute("SELECT client FROM revoked")]

    async def prune(self) -> None:
        """In small steps, so that tickets are not held up."""
        now = int(self._clock())
        await self._execute("DELETE FROM usage WHERE ends < ?", now - USAGE_SECONDS)
        for table in ("requests", "receipts"):
            await self._forget(f"{table} WHERE charged < ? LIMIT ?", now - REPEAT_SECONDS)
        for client in list(self._charged_lately):
            self._charged_lately.remove(client)
            surplus = (
                f"receipts WHERE client = ? ORDER BY charged DESC LIMIT ? OFFSET {MAX_RECEIPTS}"
            )
            await self._forget(surplus, client)

    async def _forget(self, selection: str, value: object) -> None:
        """Drops the requests selected. `selection` takes `value`, and then a number of rows."""

        def work(execute: Execute) -> int:
            rows = execute(f"SELECT digest FROM {selection}", value, _PRUNE_ROWS)
            if digests := [digest for (digest,) in rows]:
                for table in ("requests", "receipts", "bills"):
                    execute(f"DELETE FROM {table} WHERE digest IN {_marks(digests)}", *digests)
            return len(digests)

        while await self._database.transaction(work) == _PRUNE_ROWS:
            pass

    async def _execute(self, statement: str, *values: object) -> list[Sequence[Any]]:
        return await self._database.transaction(lambda execute: execute(statement, *values))

    async def _change(self, statement: str, *values: object) -> None:
        """A change to limits. They are counted, so that a copy from before one can be told."""

        def work(execute: Execute) -> None:
            execute(statement, *values)
            schema.count_up(execute, "changes")

        await self._database.transaction(work)

    async def changes(self) -> int:
        return await self._database.transaction(lambda execute: schema.counter(execute, "changes"))

    def _quotas(self, execute: Execute, client: str, datasets: list[str]) -> dict[str, int | None]:
        names = ["", *datasets]
        query = (
            f"SELECT dataset, credits FROM quotas WHERE client = ? AND dataset IN {_marks(names)}"
        )
        own = {row[0]: row[1] for row in execute(query, client, *names)}
        return {name: own.get(name, own.get("", self.default_quota)) for name in datasets}

    def _barred(self, execute: Execute, client: str, datasets: list[str]) -> set[str]:
        """Those that are limited to other clients. The lists stay in the database."""
        rows = execute(
            f"""SELECT dataset FROM readers WHERE dataset IN {_marks(datasets)} AND clients <> ''
                AND {self._database.find}(' ' || clients || ' ', ?) = 0""",
            *(*datasets, f" {client} "),
        )
        return {name for (name,) in rows}

    def _balance(
        self, execute: Execute, client: str, dataset: str, starts: int, ends: int, used: int
    ) -> Balance:
        quota = self._quotas(execute, client, [dataset])[dataset]
        allowed = not self._barred(execute, client, [dataset])
        return Balance(client, dataset, used, quota, starts, ends, allowed)


def _due(execute: Execute, digest: bytes, credits: int, bill: Bill | None) -> int:
    """What a new request costs: its whole bill if it is the first, and then nothing."""
    if bill is None:
        return credits
    opened = "INSERT INTO bills VALUES (?, ?, ?) ON CONFLICT DO NOTHING"
    if execute(opened, digest.hex(), bill.key.hex(), bill.credits - credits):
        return bill.credits
    drawn = "UPDATE bills SET credits = credits - ? WHERE bill = ? AND credits >= ?"
    return 0 if execute(drawn, credits, bill.key.hex(), credits) else credits


def _marks(values: Sequence[object]) -> str:
    return schema.marks(len(values))
