"""The highest serial used of each dataset, kept on disk so that no later run goes below it."""

import fcntl
import json
import logging
from pathlib import Path

from starpir import files
from starpir.errors import ConfigError

_log = logging.getLogger("starpir")
_FORMAT = 1


class Serials:
    def __init__(self, folder: Path, publisher_key: str) -> None:
        self.path = folder / f"serials-{publisher_key[:16]}.json"
        self._known: dict[str, int] = {}
        self._warned = False

    def floor(self, dataset: str) -> int:
        """Reads the file, as another process may have raised it."""
        self._merge()
        return self._known.get(dataset, 0)

    def used(self, dataset: str, serial: int) -> None:
        if serial <= self._known.get(dataset, 0):
            return
        self._known[dataset] = serial
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with (self.path.parent / "lock").open("w") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX)
                self._merge()
                document = {"format": _FORMAT, "serials": self._known}
                files.write_whole(self.path, json.dumps(document).encode())
        except OSError as error:
            if not self._warned:
                self._warned = True
                _log.warning(
                    "Cannot record the versions used (%s), so protection against rollback ends "
                    "with this process. Set `state` to a writable folder.",
                    files.describe(error),
                )

    def _merge(self) -> None:
        try:
            document = json.loads(self.path.read_bytes())
            if document["format"] != _FORMAT:
                raise ValueError
            for dataset, serial in document["serials"].items():
                self._known[dataset] = max(int(serial), self._known.get(dataset, 0))
        except (FileNotFoundError, NotADirectoryError):
            pass
        except (OSError, ValueError, TypeError, KeyError, AttributeError, RecursionError):
            raise ConfigError(
                f"{self.path} is unreadable, or from a later release. Deleting it makes this "
                "client forget which versions it has used."
            ) from None
