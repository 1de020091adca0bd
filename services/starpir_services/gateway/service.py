"""List, Get and Lookup on the SDK, whatever protocol asks.

Each has finished with the nodes when it returns, and has opened nothing yet, so the pace at which
a caller reads never reaches a node.
"""

import logging
from collections.abc import Sequence

from starpir import Options, limits
from starpir.aio import AsyncClient
from starpir.errors import InputError
from starpir.results import DatasetInfo, Lookup, Report, Retrieval
from starpir_services.runtime import logs


class Service:
    def __init__(self, client: AsyncClient) -> None:
        self._client = client

    async def datasets(self, timeout: float | None) -> list[DatasetInfo]:
        return await self._client.datasets(timeout=timeout)

    async def describe(
        self, dataset: str, timeout: float | None
    ) -> tuple[DatasetInfo, list[str] | None]:
        """With its names if it is a folder."""
        source = self._client.dataset(dataset)
        info = await source.info(timeout=timeout)
        return info, await source.names(timeout=timeout) if info.kind == "folder" else None

    async def get(self, dataset: str, name: str, options: Options) -> Retrieval:
        if not name:
            raise InputError("The request names no item. Set `name` to one that is listed.")
        retrieval = await self._client.dataset(dataset).retrieve(name, **options)
        _warn_of_faults(retrieval.report)
        return retrieval

    async def lookup(self, dataset: str, keys: Sequence[str], options: Options) -> Lookup:
        # Every key's buckets are held until the reply has been read.
        if not 1 <= len(keys) <= limits.MAX_GATEWAY_KEYS:
            raise InputError(
                f"The request has {len(keys)} keys. Send 1 to {limits.MAX_GATEWAY_KEYS}."
            )
        found = await self._client.dataset(dataset).retrieve_rows(keys, **options)
        _warn_of_faults(found.report)
        return found


def _warn_of_faults(report: Report) -> None:
    verdicts = {"lying": report.lying, "suspect": report.suspect, "silent": report.silent}
    if any(verdicts.values()):
        logs.event(logging.WARNING, "nodes failed", **verdicts)
