"""Data and checks that the tests of updates share."""

import json

from starpir.scheme.params import Params
from starpir.v1.storage_pb2 import GetManifestRequest
from starpir.v1.storage_pb2_grpc import StorageServiceStub

FOUR = Params(4, 2, 1, 0, 1)


def table(count, value="v", size=20):
    return [{"id": f"k{at}", "value": f"{value}{at}".ljust(size, ".")} for at in range(count)]


def by_key(rows, key="id"):
    found = {}
    for row in rows:
        found.setdefault(row[key], []).append(row)
    return found


def exported(grid, name, scratch, **options):
    """A table's rows by key, or a folder's files by name."""
    path = scratch / f"export-{len(list(scratch.glob('export-*')))}.jsonl"
    grid.publisher.export(name, path, **options)
    if path.is_file():
        return by_key(map(json.loads, path.read_text().splitlines()))
    return {str(e.relative_to(path)): e.read_bytes() for e in path.rglob("*") if e.is_file()}


def newest(grid, name, node=1):
    stub = StorageServiceStub(grid.channel("publisher", node))
    return grid.description.manifest(stub.GetManifest(GetManifestRequest(dataset=name)).manifest)


def counts(updated):
    return updated.added, updated.changed, updated.removed
