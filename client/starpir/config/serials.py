"""The highest serial used of each dataset, kept on disk so that no later run goes below it."""

import json
import logging
import os
from pathlib import Path

from starpir import files
from starpir.errors import ConfigError

_log = logging.getLogger("starpir")
_FORMAT = 1
# The `state` of a client that keeps none. Nothing can be read or written below it.
NOWHERE = Path(os.devnull)


class Serials:
    """In the folder NOWHERE they are kept in memory alone."""

    def __init__(self, folder: Path, publisher_key: str) -> None:
        self._file = None if folder == NOWHERE else folder / f"serials-{publisher_key[:16]}.json"
        # What to get rid of, so as to forget them.
        self.path = self._file or "this client object"
        self._known: dict[str, int] = {}
        self._warned = False

    def floor(self, dataset: str) -> int:
        """Reads the file, as another process may have raised it."""
        if self._file:
            self._merge(self._file)
        return self._known.get(dataset, 0)

    def used(self, dataset: str, serial: int) -> None:
        if serial <= self._known.get(dataset, 0):
            return
        self._known[dataset] = serial
        if not (file := self._file):
            return
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            with files.locked(file.parent / "lock"):
                self._merge(file)
                document = {"format": _FORMAT, "serials": self._known}
                files.write_whole(file, json.dumps(document).encode())
        except OSError as error:
            if not self._warned:
                self._warned = True
                _log.warning(
                    "Cannot record the versions used (%s), so protection against rollback ends "
                    "with this process. Set `state` to a writable folder.",
                    files.describe(error),
                )

    def _merge(self, file: Path) -> None:
        try:
            document = json.loads(files.when_unshared(file.read_bytes))
            if document["format"] != _FORMAT:
                raise ValueError
            for dataset, serial in document["serials"].items():
                self._known[dataset] = max(int(serial), self._known.get(dataset, 0))
        except (FileNotFoundError, NotADirectoryError):
            pass
        except (OSError, ValueError, TypeError, KeyError, AttributeError, RecursionError):
            raise ConfigError(
                f"{file} is unreadable, or from a later release. Deleting it makes this "
                "client forget which versions it has used."
            ) from None
