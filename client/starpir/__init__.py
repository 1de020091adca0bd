"""Private information retrieval: fetch a file or look up a key without saying which.

from starpir import Client

with Client.from_config("cluster/client/client.toml") as client:
    client.dataset("vendors").lookup("00D0EF")
"""

from typing import TYPE_CHECKING

from starpir.errors import (
    ConfigError,
    DeniedError,
    Error,
    ForkError,
    FormatError,
    InputError,
    InvalidKeyError,
    NotFoundError,
    QuotaError,
    SearchBudgetError,
    UnavailableError,
)
from starpir.lazy import exports

if TYPE_CHECKING:
    from starpir.aio import AsyncClient, AsyncDataset
    from starpir.client import Client, Dataset
    from starpir.config.party import Settings
    from starpir.engine.options import Options
    from starpir.results import DatasetInfo, Lookup, Report, Retrieval
    from starpir.status import Status
else:
    __getattr__ = exports(
        __name__,
        {
            "aio": ("AsyncClient", "AsyncDataset"),
            "client": ("Client", "Dataset"),
            "config.party": ("Settings",),
            "engine.options": ("Options",),
            "results": ("DatasetInfo", "Lookup", "Report", "Retrieval"),
            "status": ("Status",),
        },
    )

__version__ = "0.2.0"

__all__ = [
    "AsyncClient",
    "AsyncDataset",
    "Client",
    "ConfigError",
    "Dataset",
    "DatasetInfo",
    "DeniedError",
    "Error",
    "ForkError",
    "FormatError",
    "InputError",
    "InvalidKeyError",
    "Lookup",
    "NotFoundError",
    "Options",
    "QuotaError",
    "Report",
    "Retrieval",
    "SearchBudgetError",
    "Settings",
    "Status",
    "UnavailableError",
]
