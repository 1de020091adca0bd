"""beacon.toml."""

import os
import re
from pathlib import Path

from pydantic import Field, ValidationInfo, field_validator

from starpir.config.reader import RelativePath
from starpir_services.beacon.periods import Period
from starpir_services.runtime.config import Capacity, ServerConfig

MAX_CREDITS = 1 << 53


def is_postgres(ledger: str) -> bool:
    return ledger.startswith(("postgresql://", "postgres://"))


class BeaconConfig(ServerConfig):
    secret: RelativePath = Path("beacon.secret")
    # A SQLite file or a PostgreSQL URL. STARPIR_LEDGER overrides it, to keep a password out.
    ledger: str = Field(default="data/ledger.sqlite", repr=False)
    # Each client's credits per dataset and period. Without it there is no limit.
    quota: int | None = Field(default=None, ge=0, le=MAX_CREDITS)
    period: Period = Period.DAY
    ticket_seconds: int = Field(default=120, ge=1, le=3600)
    capacity: Capacity = Capacity()

    @field_validator("ledger")
    @classmethod
    def _locate(cls, ledger: str, info: ValidationInfo) -> str:
        ledger = os.environ.get("STARPIR_LEDGER", "").strip() or ledger
        if is_postgres(ledger):
            return ledger
        if re.search(r"://|\0|\b(host|dbname|user|password|service)\s*=", ledger):
            raise ValueError("give a file's path, or a URL that starts with postgresql://")
        return str(Path((info.context or {}).get("folder", "."), ledger))
