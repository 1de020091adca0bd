"""The backup file, format 1: a ZIP of backup.json, the owner's files and ledger.jsonl."""

import contextlib
import json
import re
import shutil
import tomllib
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from starpir import files, limits
from starpir.errors import InputError
from starpir.text import moment, printable

FORMAT = 1
_INDEX, _LEDGER = "backup.json", "ledger.jsonl"
# Nothing else is ever written from a backup, so none can reach outside its folder.
_FILE = re.compile(
    r"(publisher/)?enrolled\.json|((beacon|publisher)/)?cluster\.toml|owner/ca\.(key|crt)"
    r"|(beacon|publisher)/(tls\.(key|crt)|(beacon|publisher)\.(toml|secret))"
    r"|beacon/deployed\.mark|publisher/state/serials-[0-9a-f]{16}\.json"
)
_SETTINGS = ("beacon/beacon.toml", "publisher/publisher.toml")
# Nor may its settings name these. A restored folder has each in its usual place.
PLACES = frozenset({"cluster", "certificate", "key", "secret", "state", "ledger"})
_MAX_FILE_BYTES = 64 * limits.MIB
# A line holds up to 500 lists of readers.
_MAX_LINE_BYTES = 2 * limits.GIB


@dataclass(frozen=True)
class Archive:
    taken_unix: int
    was_postgres: bool
    files: Mapping[str, bytes]


def write(path: Path, archive: Archive, ledger: IO[bytes]) -> None:
    index = {"format": FORMAT, "taken_unix": archive.taken_unix, "postgres": archive.was_postgres}
    # The new file takes the mode of the one that it replaces, from its first byte.
    if path.is_file():
        path.chmod(0o600)
    with (
        files.output(path, 0o600) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as packed,
    ):
        packed.writestr(_INDEX, json.dumps(index))
        for name, content in archive.files.items():
            packed.writestr(name, content)
        with packed.open(_LEDGER, "w", force_zip64=True) as member:
            shutil.copyfileobj(ledger, member)


@contextlib.contextmanager
def reading(path: Path) -> Iterator[tuple[Archive, Iterator[bytes]]]:
    """Also yields the ledger's lines. Each part is checked against its CRC as it is read."""
    shown = printable(str(path))

    def damaged() -> InputError:
        return InputError(f"{shown} is damaged, or is not from `starpir backup`. Use another.")

    def lines(member: IO[bytes]) -> Iterator[bytes]:
        try:
            while line := member.readline(_MAX_LINE_BYTES):
                yield line
        except (zipfile.BadZipFile, zlib.error, EOFError):
            raise damaged() from None

    with contextlib.ExitStack() as stack:
        file = stack.enter_context(path.open("rb"))
        try:
            packed = stack.enter_context(zipfile.ZipFile(file))
            index = json.loads(_small(packed, _INDEX))
            if (number := index["format"]) == FORMAT:
                names = set(packed.namelist()) - {_INDEX, _LEDGER}
                if not all(map(_FILE.fullmatch, names)):
                    raise ValueError
                contents = {name: _small(packed, name) for name in sorted(names)}
                archive = Archive(int(index["taken_unix"]), bool(index["postgres"]), contents)
                _check(archive)
                ledger = stack.enter_context(packed.open(_LEDGER))
        except (
            *(zipfile.BadZipFile, zlib.error, EOFError, OSError),
            *(KeyError, ValueError, TypeError, OverflowError, RuntimeError),
        ):
            raise damaged() from None
        if number != FORMAT:
            raise InputError(f"{shown} is a backup from a later release. Upgrade.")
        yield archive, lines(ledger)


def _check(archive: Archive) -> None:
    """Raises for a time that is no date, and for settings that could lead out of the folder."""
    moment(archive.taken_unix)
    for name in _SETTINGS:
        if PLACES.intersection(tomllib.loads(archive.files[name].decode())):
            raise ValueError


def _small(packed: zipfile.ZipFile, name: str) -> bytes:
    if packed.getinfo(name).file_size > _MAX_FILE_BYTES:
        raise ValueError
    return packed.read(name)
