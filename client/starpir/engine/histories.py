"""Keeps each dataset's history between runs, so that only its growth is fetched."""

import contextlib
from pathlib import Path

from starpir import files, limits


class KeptHistory:
    """What it holds is a guess, of use only where it gives the digest that a manifest binds."""

    def __init__(self, state: Path, publisher_key: str, dataset: str) -> None:
        self._path = state / f"histories-{publisher_key[:16]}" / dataset

    def load(self) -> bytes:
        try:
            with self._path.open("rb") as file:
                return file.read(limits.MAX_HISTORY_BYTES)
        except OSError:
            return b""

    def save(self, packed: bytes) -> None:
        with contextlib.suppress(OSError):
            self._path.parent.mkdir(parents=True, exist_ok=True)
            files.write_whole(self._path, packed)
