"""Every error that starpir raises. A message gives the cause, then the remedy."""

from collections.abc import Mapping
from datetime import datetime


class Error(Exception):
    """Base of all starpir errors. `exit_code` is what the command line exits with."""

    exit_code = 2


class NotFoundError(Error, LookupError):
    """No such dataset or item."""

    exit_code = 1


class InputError(Error, ValueError):
    """Bad arguments, parameters or source data."""


class InvalidKeyError(InputError):
    """A key is not valid for its table's key type, so it is neither listed nor absent.

    From a lookup, `invalid` gives the reason for each such key, and `rows` the others' results.
    """

    def __init__(
        self,
        message: str,
        invalid: Mapping[str, str] | None = None,
        rows: Mapping[str, list[dict[str, str]]] | None = None,
    ) -> None:
        super().__init__(message)
        self.invalid = dict(invalid or {})
        self.rows = dict(rows or {})


class ConfigError(InputError):
    """A configuration, key or certificate that cannot be used."""


class FormatError(InputError):
    """Bytes that do not parse or do not verify.

    `reason` is a short, stable name for the failure; the conformance vectors use it.
    """

    def __init__(self, message: str, reason: str = "malformed") -> None:
        super().__init__(message)
        self.reason = reason


class ForkError(Error, RuntimeError):
    """This process was forked after starpir was used, and cannot make calls."""


class UnavailableError(Error):
    """Too many nodes failed, or the beacon is unavailable."""

    exit_code = 3


class SearchBudgetError(UnavailableError):
    """The decoder tried as many candidates as it may, and none verified."""


class ClockError(UnavailableError):
    """A ticket is expired or not valid yet, which a wrong clock also causes."""


class BusyError(UnavailableError):
    """A server is at its limit of work or space."""


class DamagedError(UnavailableError):
    """A node's share fails its checks."""


class DeniedError(Error):
    """The caller's certificate is not allowed to do this."""

    exit_code = 4


class QuotaError(DeniedError):
    """The client's credits for this period are spent. `renews` says when it gets more."""

    def __init__(self, message: str, renews: datetime | None = None) -> None:
        super().__init__(message)
        self.renews = renews
