"""Settings that nodes and the beacon have in common."""

from typing import Literal

from pydantic import Field

from starpir.config.party import PartyConfig
from starpir.config.reader import Address, Section


class Capacity(Section):
    """How much work a server takes on. One caller gets at most half of each."""

    active: int = Field(default=64, ge=1)
    queued: int = Field(default=256, ge=0)
    memory_mib: int = Field(default=512, ge=1)


class ServerConfig(PartyConfig):
    listen: Address
    # Plaintext, for probes and scrapers that cannot present a certificate.
    health_listen: Address | None = None
    metrics_listen: Address | None = None
    # On SIGTERM: report unready and keep serving, then give running calls time to end.
    unready_seconds: float = Field(default=0, ge=0)
    drain_seconds: float = Field(default=20, ge=0)
    log_level: Literal["debug", "info", "warning", "error"] = "info"
