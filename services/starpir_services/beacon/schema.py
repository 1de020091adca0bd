"""The ledger's tables."""

from starpir.errors import ConfigError
from starpir_services.beacon.database import Execute

FORMAT = 1

TABLES = {
    "usage": """client TEXT, dataset TEXT, starts BIGINT, ends BIGINT NOT NULL,
                used BIGINT NOT NULL, PRIMARY KEY (starts, client, dataset)""",
    "requests": "digest TEXT PRIMARY KEY, charged BIGINT NOT NULL",
    # An empty dataset stands for all of them, and NULL credits for no limit.
    "quotas": "client TEXT, dataset TEXT, credits BIGINT, PRIMARY KEY (client, dataset)",
    # One row, so that replacing a list is atomic under any isolation level.
    "readers": "dataset TEXT PRIMARY KEY, clients TEXT NOT NULL",
    "revoked": "client TEXT PRIMARY KEY",
    # Each dataset's newest announced SignedManifest, in hex.
    "versions": "dataset TEXT PRIMARY KEY, rank TEXT NOT NULL, manifest TEXT NOT NULL",
    # The first release works without the rest, also beside a later one, so the format stays.
    "receipts": """digest TEXT PRIMARY KEY, client TEXT NOT NULL, charged BIGINT NOT NULL,
                   repeats BIGINT NOT NULL""",
    # What is left of a call that its first request, `digest`, paid for whole.
    "bills": "digest TEXT PRIMARY KEY, bill TEXT NOT NULL UNIQUE, credits BIGINT NOT NULL",
    "floors": """dataset TEXT PRIMARY KEY, newest TEXT NOT NULL, symmetric_floor TEXT NOT NULL,
                 sealed_floor TEXT NOT NULL""",
    # "changes" counts the owner's changes to limits, and "checks" the tests of writing.
    "counters": "name TEXT PRIMARY KEY, value BIGINT NOT NULL",
}
_INDICES = {
    "requests_by_age": "requests (charged)",
    "receipts_by_client": "receipts (client, charged)",
    "receipts_by_age": "receipts (charged)",
}


def exists(execute: Execute, existing: set[str]) -> bool:
    """Whether the database holds a ledger. Raises if that is a later release's."""
    found = execute("SELECT format FROM ledger_format") if "ledger_format" in existing else []
    if found and found[0][0] != FORMAT:
        raise ConfigError(
            f"The ledger has format {found[0][0]}, and this release reads {FORMAT}. Upgrade."
        )
    return bool(found)


def set_up(execute: Execute, existing: set[str]) -> None:
    """Creates only what is missing: even IF NOT EXISTS takes the right to create."""
    if is_new := not exists(execute, existing):
        # Another program's table must clash, and not be taken for ours.
        existing = existing & {"ledger_format"}
    for name, columns in {"ledger_format": "format BIGINT NOT NULL", **TABLES}.items():
        if name not in existing:
            execute(f"CREATE TABLE {name} ({columns})")
    for name, columns in _INDICES.items():
        if name not in existing:
            execute(f"CREATE INDEX {name} ON {columns}")
    if is_new:
        execute("INSERT INTO ledger_format VALUES (?)", FORMAT)


def counter(execute: Execute, name: str) -> int:
    return sum(value for (value,) in execute("SELECT value FROM counters WHERE name = ?", name))


def count_up(execute: Execute, name: str) -> None:
    execute(
        """INSERT INTO counters VALUES (?, 1) ON CONFLICT (name)
           DO UPDATE SET value = counters.value + 1""",
        name,
    )


def marks(count: int) -> str:
    return f"({', '.join('?' * count)})"
