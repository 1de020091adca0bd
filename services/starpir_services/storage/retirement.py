"""Sets aside what a replaced publisher's key signed, as no client could verify it."""

import contextlib
import logging
import re
from pathlib import Path

from starpir import files
from starpir_services.runtime import logs

_SIGNED = ("manifests", "shares")


def keep_to_key(data: Path, key: str) -> None:
    """Nothing is deleted, so going back to the earlier description brings its data back."""
    record = data / "publisher-key"
    try:
        previous = record.read_text(errors="replace")
    except FileNotFoundError:
        previous = ""
    if previous != key:
        if re.fullmatch("[0-9a-f]{64}", previous):
            _move(data, aside := _retired(data, previous))
            logs.event(
                logging.WARNING,
                "publisher's key replaced",
                retired=aside,
                remedy="Delete that folder once the owner has published again.",
            )
            files.write_whole(record, key.encode())
        else:
            # A full disk must not keep the node from serving.
            with contextlib.suppress(OSError):
                files.write_whole(record, key.encode())
    if (returning := _retired(data, key)).is_dir():
        _move(returning, data)
        with contextlib.suppress(OSError):
            returning.rmdir()


def _retired(data: Path, key: str) -> Path:
    return data / f"retired-{key[:16]}"


def _move(source: Path, target: Path) -> None:
    for name in _SIGNED:
        if (source / name).is_dir():
            target.mkdir(mode=0o700, exist_ok=True)
            (source / name).rename(target / name)
            files.sync_folder(target)
