"""One JSON object per line on standard error.

Never pass a query, salt, mask, key or ticket to a logger.
"""

import json
import logging
from datetime import UTC, datetime

_log = logging.getLogger("starpir")


def event(level: int, message: str, **fields: object) -> None:
    _log.log(level, message, extra={"fields": fields})


def lifecycle(message: str, **fields: object) -> None:
    """Shown at every log level, as supervisors wait for it."""
    _log.getChild("lifecycle").info(message, extra={"fields": fields})


class _Formatter(logging.Formatter):
    def __init__(self, server: str) -> None:
        super().__init__()
        self._server = server

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "server": self._server,
            "message": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return json.dumps(line, default=str)


def configure(server: str, level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(server))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    _log.setLevel(level.upper())
    _log.getChild("lifecycle").setLevel(logging.INFO)
