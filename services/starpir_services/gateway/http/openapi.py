"""The OpenAPI description, made from the routes and the types that they read and write."""

from typing import Any

from pydantic import TypeAdapter

import starpir
from starpir.results import DatasetInfo
from starpir_services.gateway.http import guards, replies
from starpir_services.gateway.http.routes import HEALTH_PATH, ROUTES, Route

Json = dict[str, Any]

_TEXT = {"type": "string"}
_FAILURES = {
    400: "A bad request, or a key that is invalid for the table's type",
    403: "The gateway may not read the dataset, or the request came from a web page",
    404: "No such dataset or file. An absent key is no error.",
    guards.TooLargeError.status: "The body is too large",
    guards.MediaTypeError.status: "The body is not declared as JSON",
    429: "The quota is spent. Retry-After says when it renews.",
    500: "A defect, or the gateway's certificate, configuration or clock needs attention",
    502: "What the publisher signed does not parse or open",
    503: "Too many nodes failed, the beacon is down, or the gateway is full",
    504: "Too few good answers came within the timeout",
}


def describe() -> Json:
    paths = {route.path: {route.method.lower(): _operation(route)} for route in ROUTES}
    health = {"200": {"description": "The gateway runs. This says nothing of the cluster."}}
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "starpir gateway",
            "version": starpir.__version__,
            "description": "The gateway sees what is asked, and the nodes behind it do not.",
        },
        "paths": paths | {HEALTH_PATH: {"get": {"operationId": "Health", "responses": health}}},
        "components": {"schemas": _schemas()},
    }


def _named(name: str) -> Json:
    return {"$ref": f"#/components/schemas/{name}"}


def _list_of(items: Json) -> Json:
    return {"type": "array", "items": items}


def _map_to(values: Json, description: str) -> Json:
    return {"type": "object", "additionalProperties": values, "description": description}


def _object(required: Json, optional: Json | None = None) -> Json:
    return {"type": "object", "required": [*required], "properties": required | (optional or {})}


def _schemas() -> Json:
    error = _object(
        {"code": {**_TEXT, "description": "The name of a gRPC status."}, "message": _TEXT},
        {
            "invalid": _map_to(_TEXT, "Why each key is invalid. It is neither listed nor absent."),
            "rows": _named("Rows"),
        },
    )
    names = _list_of(_TEXT) | {"type": ["array", "null"]}
    return {
        **{route.body.__name__: route.body.model_json_schema() for route in ROUTES if route.body},
        "DatasetInfo": TypeAdapter(DatasetInfo).json_schema(),
        "Listing": {"allOf": [_named("DatasetInfo"), _object({"names": names})]},
        "Row": _map_to(_TEXT, "The text of each cell, by the name of its column."),
        "Rows": _map_to(_list_of(_named("Row")), "The rows of each key: none if it is absent."),
        "Failure": _object({"error": error}),
    }


def _json(schema: Json) -> Json:
    return {"content": {replies.JSON: {"schema": schema}}}


def _operation(route: Route) -> Json:
    result = {
        "List": _json(_list_of(_named("DatasetInfo"))),
        "Describe": _json(_named("Listing")),
        "Get": {"content": {replies.BYTES: {"schema": {**_TEXT, "format": "binary"}}}},
        "Lookup": _json(_named("Rows")),
    }[route.name]
    responses = {"200": {"description": "The verified result", **result}} | {
        str(status): {"description": meaning, **_json(_named("Failure"))}
        for status, meaning in _FAILURES.items()
    }
    operation: Json = {"operationId": route.name, "summary": route.summary, "responses": responses}
    if "{dataset}" in route.path:
        dataset = {"name": "dataset", "in": "path", "required": True, "schema": _TEXT}
        operation["parameters"] = [dataset]
    if route.body:
        operation["requestBody"] = {"required": True, **_json(_named(route.body.__name__))}
        report = "JSON that names the version, and the nodes that lied or stayed silent."
        responses["200"]["headers"] = {
            replies.REPORT_HEADER: {"description": report, "schema": _TEXT}
        }
    return operation
