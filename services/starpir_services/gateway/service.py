"""List, Get and Lookup on the SDK.

Each finishes with the nodes and then returns its messages lazily, so the pace at which a caller
reads never reaches a node.
"""

import logging
from collections.abc import Iterator

from starpir import limits
from starpir.aio import AsyncClient
from starpir.errors import InputError
from starpir.results import Report
from starpir.v1 import gateway_pb2 as pb
from starpir_services.gateway import messages
from starpir_services.runtime import logs


class Service:
    def __init__(self, client: AsyncClient) -> None:
        self._client = client

    async def list(
        self, request: pb.ListRequest, timeout: float | None
    ) -> Iterator[pb.ListResponse]:
        if not request.dataset:
            return messages.listing(await self._client.datasets(timeout=timeout), ())
        dataset = self._client.dataset(request.dataset)
        info = await dataset.info(timeout=timeout)
        names = await dataset.names(timeout=timeout) if info.kind == "folder" else []
        return messages.listing([info], names)

    async def get(self, request: pb.GetRequest, timeout: float | None) -> Iterator[pb.GetResponse]:
        if not request.name:
            raise InputError("The request names no item. Set `name` to one that List gives.")
        options = messages.options(request.options, timeout)
        retrieval = await self._client.dataset(request.dataset).retrieve(request.name, **options)
        _warn_of_faults(retrieval.report)
        return messages.item(retrieval)

    async def lookup(
        self, request: pb.LookupRequest, timeout: float | None
    ) -> Iterator[pb.LookupResponse]:
        # Every key's buckets are held until the reply has been read.
        if not 1 <= len(request.keys) <= limits.MAX_GATEWAY_KEYS:
            raise InputError(
                f"The request has {len(request.keys)} keys. Send 1 to {limits.MAX_GATEWAY_KEYS}."
            )
        options = messages.options(request.options, timeout)
        found = await self._client.dataset(request.dataset).retrieve_rows(request.keys, **options)
        _warn_of_faults(found.report)
        return messages.rows(found, request.keys, request.report_invalid)


def _warn_of_faults(report: Report) -> None:
    verdicts = {"lying": report.lying, "suspect": report.suspect, "silent": report.silent}
    if any(verdicts.values()):
        logs.event(logging.WARNING, "nodes failed", **verdicts)
