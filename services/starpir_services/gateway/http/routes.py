"""The paths, each with its body, its work and its words for the OpenAPI description."""

from collections.abc import Awaitable, Callable
from dataclasses import asdict, dataclass
from typing import Any

from starpir_services.gateway.http import replies
from starpir_services.gateway.http.bodies import Body, GetRequest, LookupRequest
from starpir_services.gateway.http.replies import Opening
from starpir_services.gateway.service import Service


@dataclass(frozen=True)
class Route:
    """A route with a body takes POST, and the others GET. `work` is given the path's dataset."""

    name: str
    path: str
    summary: str
    body: type[Body] | None
    work: Callable[[Service, str, Any, float | None], Awaitable[Opening]]

    @property
    def method(self) -> str:
        return "POST" if self.body else "GET"


async def _list(service: Service, _: str, __: None, timeout: float | None) -> Opening:
    found = await service.datasets(timeout)
    return lambda: replies.document(list(map(asdict, found)))


async def _describe(service: Service, dataset: str, _: None, timeout: float | None) -> Opening:
    info, names = await service.describe(dataset, timeout)
    return lambda: replies.document(asdict(info) | {"names": names})


async def _get(service: Service, dataset: str, body: GetRequest, timeout: float | None) -> Opening:
    retrieval = await service.get(dataset, body.name, body.options(timeout))
    return lambda: replies.item(retrieval)


async def _lookup(
    service: Service, dataset: str, body: LookupRequest, timeout: float | None
) -> Opening:
    found = await service.lookup(dataset, body.keys, body.options(timeout))
    return lambda: replies.rows(found)


_ONE = "/v1/datasets/{dataset}"
ROUTES = (
    Route("List", "/v1/datasets", "The newest version of each dataset", None, _list),
    Route("Describe", _ONE, "One dataset, with its names if it is a folder", None, _describe),
    Route("Get", f"{_ONE}/get", "Fetch a file privately", GetRequest, _get),
    Route("Lookup", f"{_ONE}/lookup", "Look up keys privately", LookupRequest, _lookup),
)
DESCRIPTION_PATH = "/openapi.json"
HEALTH_PATH = "/healthz"
