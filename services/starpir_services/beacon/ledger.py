"""Credits, quotas, readers and revocations. It holds counts and digests, nothing about items."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from starpir.errors import ConfigError, DeniedError, QuotaError
from starpir.formats.manifest import VerifiedManifest
from starpir.text import moment
from starpir.v1.manifest_pb2 import SignedManifest
from starpir_services.beacon.config import BeaconConfig
from starpir_services.beacon.database import Database, Execute

Check = Callable[[SignedManifest], None]

FORMAT = 1
# How long repeating a request is free, and how long usage stays on record.
REPEAT_SECONDS = 86400
USAGE_SECONDS = 400 * 86400
_PRUNE_ROWS = 20_000

_TABLES = (
    """CREATE TABLE usage (client TEXT, dataset TEXT, starts BIGINT, ends BIGINT NOT NULL,
       used BIGINT NOT NULL, PRIMARY KEY (starts, client, dataset))""",
    "CREATE TABLE requests (digest TEXT PRIMARY KEY, charged BIGINT NOT NULL)",
    "CREATE INDEX requests_by_age ON requests (charged)",
    # An empty dataset stands for all of them, and NULL credits for no limit.
    """CREATE TABLE quotas (client TEXT, dataset TEXT, credits BIGINT,
       PRIMARY KEY (client, dataset))""",
    # One row, so that replacing a list is atomic under any isolation level.
    "CREATE TABLE readers (dataset TEXT PRIMARY KEY, clients TEXT NOT NULL)",
    "CREATE TABLE revoked (client TEXT PRIMARY KEY)",
    # Each dataset's newest announced SignedManifest, in hex.
    "CREATE TABLE versions (dataset TEXT PRIMARY KEY, rank TEXT NOT NULL, manifest TEXT NOT NULL)",
)


@dataclass(frozen=True)
class Balance:
    client: str
    dataset: str
    used: int
    quota: int | None
    period_start_unix: int
    renews_unix: int
    allowed: bool


def _set_up(execute: Execute) -> None:
    execute("CREATE TABLE IF NOT EXISTS ledger_format (format BIGINT NOT NULL)")
    found = execute("SELECT format FROM ledger_format")
    if not found:
        for statement in _TABLES:
            execute(statement)
        execute("INSERT INTO ledger_format VALUES (?)", FORMAT)
    elif found[0][0] != FORMAT:
        raise ConfigError(
            f"The ledger has format {found[0][0]}, and this release reads {FORMAT}. Upgrade."
        )


class Ledger:
    def __init__(self, config: BeaconConfig, clock: Callable[[], float]) -> None:
        self._database = Database(config.ledger, _set_up)
        self._default = config.quota
        self._period = config.period
        self._clock = clock

    async def close(self) -> None:
        await self._database.close()

    async def charge(
        self, client: str, dataset: str, digest: bytes, credits: int, check: Check | None = None
    ) -> bool:
        """Charges all the credits or none. Returns False for a request already paid for.

        `check` gets the newest announced manifest, if any, and may raise to refuse a new request.
        """
        now = int(self._clock())
        starts, ends = self._period.around(now)

        def work(execute: Execute) -> bool:
            if execute("SELECT 1 FROM revoked WHERE client = ?", client):
                raise DeniedError(f"The client '{client}' is revoked. Ask the owner.")
            if not _allowed(execute, client, dataset):
                raise DeniedError(f"'{dataset}' is limited to other clients. Ask the owner.")
            fresh = "INSERT INTO requests VALUES (?, ?) ON CONFLICT DO NOTHING RETURNING 1"
            if not execute(fresh, digest.hex(), now):
                return False
            for (newest,) in execute("SELECT manifest FROM versions WHERE dataset = ?", dataset):
                if check:
                    check(SignedManifest.FromString(bytes.fromhex(newest)))
            # Adding first takes the row's lock; raising below rolls the addition back.
            [(used,)] = execute(
                """INSERT INTO usage VALUES (?, ?, ?, ?, ?) ON CONFLICT (starts, client, dataset)
                   DO UPDATE SET used = usage.used + excluded.used RETURNING used""",
                *(client, dataset, starts, ends, credits),
            )
            quota = self._quota(execute, client, dataset)
            if quota is not None and used > quota:
                raise QuotaError(
                    f"The quota for '{dataset}' is spent: this request needs {credits}, and "
                    f"{max(quota - used + credits, 0)} of {quota} credits are left. It renews on "
                    f"{moment(ends)}.",
                    datetime.fromtimestamp(ends, UTC),
                )
            return True

        return await self._database.transaction(work)

    async def balances(self, client: str, datasets: Sequence[str]) -> list[Balance]:
        starts, ends = self._period.around(self._clock())

        def balance(execute: Execute, dataset: str) -> Balance:
            query = "SELECT used FROM usage WHERE starts = ? AND client = ? AND dataset = ?"
            used = sum(row[0] for row in execute(query, starts, client, dataset))
            return self._balance(execute, client, dataset, starts, ends, used)

        return await self._database.transaction(
            lambda run: [balance(run, each) for each in datasets]
        )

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

    async def announce(self, manifest: VerifiedManifest) -> None:
        serial, created, version = manifest.value.rank
        # Digits alone, of fixed width, so that every collation orders them alike.
        rank = f"{serial:020d}{created:020d}{int.from_bytes(version):039d}"
        await self._execute(
            """INSERT INTO versions VALUES (?, ?, ?) ON CONFLICT (dataset) DO UPDATE
               SET rank = excluded.rank, manifest = excluded.manifest
               WHERE versions.rank < excluded.rank""",
            *(manifest.value.name, rank, manifest.message().SerializeToString().hex()),
        )

    async def set_quota(self, client: str, dataset: str, credits: int | None) -> None:
        await self._execute(
            """INSERT INTO quotas VALUES (?, ?, ?) ON CONFLICT (client, dataset)
               DO UPDATE SET credits = excluded.credits""",
            *(client, dataset, credits),
        )

    async def clear_quota(self, client: str, dataset: str) -> None:
        await self._execute("DELETE FROM quotas WHERE client = ? AND dataset = ?", client, dataset)

    async def set_readers(self, dataset: str, clients: Sequence[str]) -> None:
        await self._execute(
            """INSERT INTO readers VALUES (?, ?) ON CONFLICT (dataset)
               DO UPDATE SET clients = excluded.clients""",
            *(dataset, " ".join(sorted(set(clients)))),
        )

    async def readers(self, dataset: str) -> list[str]:
        return await self._database.transaction(lambda execute: _readers(execute, dataset))

    async def revoke(self, client: str) -> None:
        await self._execute("INSERT INTO revoked VALUES (?) ON CONFLICT DO NOTHING", client)

    async def revoked(self) -> list[str]:
        return [client for (client,) in await self._execute("SELECT client FROM revoked")]

    async def prune(self) -> None:
        """In small steps, so that tickets are not held up."""
        now = int(self._clock())
        await self._execute("DELETE FROM usage WHERE ends < ?", now - USAGE_SECONDS)
        statement = """DELETE FROM requests WHERE digest IN
                       (SELECT digest FROM requests WHERE charged < ? LIMIT ?) RETURNING 1"""
        while len(await self._execute(statement, now - REPEAT_SECONDS, _PRUNE_ROWS)) == _PRUNE_ROWS:
            pass

    async def _execute(self, statement: str, *values: object) -> list[Sequence[Any]]:
        return await self._database.transaction(lambda execute: execute(statement, *values))

    def _quota(self, execute: Execute, client: str, dataset: str) -> int | None:
        own = execute(
            """SELECT credits FROM quotas WHERE client = ? AND dataset IN ('', ?)
               ORDER BY length(dataset) DESC""",
            *(client, dataset),
        )
        return own[0][0] if own else self._default

    def _balance(
        self, execute: Execute, client: str, dataset: str, starts: int, ends: int, used: int
    ) -> Balance:
        quota, allowed = self._quota(execute, client, dataset), _allowed(execute, client, dataset)
        return Balance(client, dataset, used, quota, starts, ends, allowed)


def _readers(execute: Execute, dataset: str) -> list[str]:
    rows = execute("SELECT clients FROM readers WHERE dataset = ?", dataset)
    return str(rows[0][0]).split() if rows else []


def _allowed(execute: Execute, client: str, dataset: str) -> bool:
    readers = _readers(execute, dataset)
    return not readers or client in readers
