"""publisher.toml."""

from pathlib import Path

from pydantic import Field

from starpir.config.party import PartyConfig
from starpir.config.reader import RelativePath


class PublisherConfig(PartyConfig):
    secret: RelativePath = Path("publisher.secret")
    state: RelativePath = Path("state")
    # Where tables are sorted and large slots are decoded. Without it, the system's choice.
    spool: RelativePath | None = None
    # How long a node may take over one call, or one message of an upload.
    timeout: float = Field(default=30, gt=0, le=1e6)
