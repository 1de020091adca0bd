"""Private information retrieval: fetch a file or look up a key without saying which.

from starpir import Client

with Client.from_config("cluster/client/client.toml") as client:
    client.dataset("vendors").lookup("00D0EF")
"""

import importlib
from typing import TYPE_CHECKING

from starpir.errors import (
    ConfigError,
    DeniedError,
    Error,
    FormatError,
    InputError,
    NotFoundError,
    QuotaError,
    SearchBudgetError,
    UnavailableError,
)

if TYPE_CHECKING:
    from starpir.aio import AsyncClient, AsyncDataset
    from starpir.client import Client, Dataset
    from starpir.engine.options import Options
    from starpir.results import DatasetInfo, Lookup, Report, Retrieval
    from starpir.status import Status

__version__ = "0.1.0"

__all__ = [
    "AsyncClient",
    "AsyncDataset",
    "Client",
    "ConfigError",
    "Dataset",
    "DatasetInfo",
    "DeniedError",
    "Error",
    "FormatError",
    "InputError",
    "Lookup",
    "NotFoundError",
    "Options",
    "QuotaError",
    "Report",
    "Retrieval",
    "SearchBudgetError",
    "Status",
    "UnavailableError",
]

# Loaded on first use, so that the command line and the sealing workers pay only for what they need.
_HOMES = {
    "aio": ("AsyncClient", "AsyncDataset"),
    "client": ("Client", "Dataset"),
    "engine.options": ("Options",),
    "results": ("DatasetInfo", "Lookup", "Report", "Retrieval"),
    "status": ("Status",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(f"starpir.{module}"), name)
        raise AttributeError(f"module 'starpir' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
