"""The owner's folder, from `assemble` or `init`, and the calls that can be made from it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

from starpir.config.description import Description
from starpir.errors import InputError
from starpir.text import printable
from starpir_services.beacon.config import BeaconConfig
from starpir_services.publisher.api import Publisher
from starpir_services.publisher.config import PublisherConfig

# These commands can do without a server that does not answer.
_PATIENCE_SECONDS = 5


@dataclass(frozen=True)
class OwnerFolder:
    path: Path
    description: Description
    beacon: BeaconConfig
    publisher: PublisherConfig

    @classmethod
    def load(cls, path: Path) -> Self:
        for needed in ("cluster.toml", "beacon/beacon.toml", "publisher/publisher.toml"):
            if not (path / needed).exists():
                raise InputError(
                    f"{printable(str(path))} has no {needed}. Pass the folder from `starpir "
                    "assemble` or `starpir init`, with a copy of any part that has moved."
                )
        return cls(
            path,
            Description.load(path / "cluster.toml"),
            BeaconConfig.load(path / "beacon/beacon.toml"),
            PublisherConfig.load(path / "publisher/publisher.toml"),
        )

    def connect(self) -> Publisher:
        return Publisher(self.publisher.model_copy(update={"timeout": _PATIENCE_SECONDS}))
