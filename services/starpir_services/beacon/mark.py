"""What a beacon remembers of its ledger, apart from it, so that it notices a loss.

An empty ledger has no quotas, readers or revocations: serving from one would open every dataset.
"""

import json
import logging
import threading
import time
from pathlib import Path

from starpir import files
from starpir.errors import ConfigError
from starpir_services.runtime import logs

NAME = "ledger.mark"
# The mark that the beacon's pods are given, which cannot write one.
DEPLOYED_NAME = "deployed.mark"
_FORMAT = 1
_REMEDY = (
    "Serving would undo quotas, lists of readers or revocations. Check `ledger` and "
    "STARPIR_LEDGER, or run `starpir restore`. To begin anew without them, run `starpir beacon "
    "--new-ledger` once (`starpir kubernetes --new-ledger` on Kubernetes)."
)


def encode(changes: int, required_from: float = 0) -> bytes:
    """`required_from` is for a beacon that cannot write: until then it may create its ledger."""
    fields = {"format": _FORMAT, "changes": changes, "required_from_unix": int(required_from)}
    return json.dumps(fields).encode()


def lost(what: str) -> ConfigError:
    return ConfigError(f"This beacon has had a ledger, and {what}. {_REMEDY}")


class LedgerMark:
    """Holds how many changes to limits the ledger was last seen to have."""

    def __init__(self, secret: Path) -> None:
        self.path = secret.with_name(NAME)
        self._noted = -1
        self._writing = threading.Lock()

    def expected(self) -> int | None:
        """None if the beacon has had no ledger."""
        try:
            fields = json.loads(self.path.read_bytes())
            if fields["format"] != _FORMAT:
                raise ValueError
            return int(fields["changes"]) if time.time() >= fields["required_from_unix"] else None
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, ValueError, TypeError, KeyError, RecursionError):
            raise lost(f"{self.path}, which tells of it, is unreadable") from None

    def note(self, changes: int) -> None:
        with self._writing:
            if changes <= self._noted:
                return
            is_first, self._noted = self._noted < 0, changes
            try:
                self.write(changes)
            except OSError as error:
                if is_first and not self.path.exists():
                    cause = files.describe(error)
                    logs.event(logging.WARNING, "a lost ledger would go unnoticed", cause=cause)

    def write(self, changes: int) -> None:
        files.write_whole(self.path, encode(changes))
