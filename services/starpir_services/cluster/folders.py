"""Writes the files of a party's folder."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from starpir import files
from starpir.config.description import Description
from starpir.config.reader import check_address
from starpir.errors import InputError
from starpir.text import printable


@dataclass(frozen=True)
class Ports:
    """Where a server listens."""

    listen: str
    health_listen: str | None = None
    metrics_listen: str | None = None

    @classmethod
    def behind(cls, address: str, listen: str | None) -> "Ports":
        """Without `listen`: the address's port on every interface, or loopback if it is that."""
        host, port = host_of(check_address(address)), address.rpartition(":")[2]
        local = host in ("localhost", "::1") or host.startswith("127.")
        return cls(check_address(listen or (address if local else f"[::]:{port}")))


def host_of(address: str) -> str:
    return address.rpartition(":")[0].strip("[]")


def make_new(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(
            f"{printable(str(folder))} is not empty, and keys are never overwritten. Choose a new "
            "folder."
        )
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)


def write_config(path: Path, settings: Mapping[str, Any]) -> None:
    given = {name: value for name, value in settings.items() if value is not None}
    files.write_whole(path, tomli_w.dumps({"format": 1, **given}, multiline_strings=True).encode())


def write_description(folder: Path, description: Description) -> None:
    write_config(folder / "cluster.toml", description.model_dump())


def fingerprint(description: Description) -> str:
    """For parties to compare over another channel. Line ends and layout do not change it."""
    digits = hashlib.sha256(description.model_dump_json().encode()).hexdigest()[:32]
    return "-".join(digits[at : at + 4] for at in range(0, len(digits), 4))
