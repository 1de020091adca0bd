"""The ledger's tables."""

from starpir.errors import ConfigError
from starpir_services.beacon.database import Execute

FORMAT = 1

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
# The first release works without these, also beside a later one, so the format stays.
_ADDITIONS = (
    """CREATE TABLE IF NOT EXISTS receipts (digest TEXT PRIMARY KEY, client TEXT NOT NULL,
       charged BIGINT NOT NULL, repeats BIGINT NOT NULL)""",
    "CREATE INDEX IF NOT EXISTS receipts_by_client ON receipts (client, charged)",
    "CREATE INDEX IF NOT EXISTS receipts_by_age ON receipts (charged)",
    # What is left of a call that its first request, `digest`, paid for whole.
    """CREATE TABLE IF NOT EXISTS bills (digest TEXT PRIMARY KEY, bill TEXT NOT NULL UNIQUE,
       credits BIGINT NOT NULL)""",
    """CREATE TABLE IF NOT EXISTS floors (dataset TEXT PRIMARY KEY, newest TEXT NOT NULL,
       symmetric_floor TEXT NOT NULL, sealed_floor TEXT NOT NULL)""",
)


def set_up(execute: Execute) -> None:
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
    for statement in _ADDITIONS:
        execute(statement)
