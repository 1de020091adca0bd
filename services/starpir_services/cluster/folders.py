"""Writes the files of a party's folder."""

import contextlib
import shutil
from collections.abc import Iterator, Mapping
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


@contextlib.contextmanager
def filling_new(folder: Path) -> Iterator[None]:
    """Makes the folder, and empties it again if the block fails."""
    make_new(folder)
    try:
        yield
    except BaseException:
        for made in folder.iterdir():
            shutil.rmtree(made) if made.is_dir() else made.unlink()
        raise


def config_text(settings: Mapping[str, Any]) -> bytes:
    given = {name: value for name, value in settings.items() if value is not None}
    return tomli_w.dumps({"format": 1, **given}, multiline_strings=True).encode()


def write_config(path: Path, settings: Mapping[str, Any]) -> None:
    files.write_whole(path, config_text(settings))


def write_description(folder: Path, description: Description) -> None:
    write_config(folder / "cluster.toml", description.model_dump())
