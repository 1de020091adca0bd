"""node.toml."""

from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from starpir.config.reader import Address, RelativePath
from starpir_services.runtime.config import Capacity, ServerConfig


class NodeConfig(ServerConfig):
    """The node's number comes from its certificate."""

    data: RelativePath = Path("data")
    # How long a replaced version stays.
    grace_seconds: float = Field(default=600, ge=0)
    # How many replaced versions of one dataset stay at most.
    grace_versions: int = Field(default=3, ge=1, le=1000)
    # How long an upload stays that was never committed.
    staged_seconds: float = Field(default=86400, gt=0)
    scrub_seconds: float = Field(default=86400, gt=0)
    scrub_mib_per_second: float = Field(default=64, gt=0)
    # Without it, one for each core, up to 16.
    scan_threads: int | None = Field(default=None, ge=1, le=1024)
    # Whether to take a new version without the publisher's permit, as its first release sends it.
    unsigned_uploads: bool = True
    capacity: Capacity = Capacity()

    # A front lists its partitions in order; each of those sets `partition`.
    partitions: tuple[Address, ...] = ()
    partition: bool = False
    # Other replicas of this server. A name stands for all its addresses, and may include this one.
    siblings: tuple[Address, ...] = ()
    sync_seconds: float = Field(default=5, gt=0)

    @model_validator(mode="after")
    def _one_role(self) -> Self:
        if self.partitions and (self.partition or self.siblings):
            raise ValueError(
                "a front holds no share, so `partitions` excludes `partition` and `siblings`"
            )
        if len(set(self.partitions)) != len(self.partitions):
            raise ValueError("`partitions` lists an address twice")
        return self
