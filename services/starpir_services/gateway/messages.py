"""The SDK's results as streams of messages that fit gRPC's default size limit."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict
from typing import TypeVar

from starpir import Options, limits
from starpir.results import DatasetInfo, Lookup, Retrieval
from starpir.v1 import gateway_pb2 as pb

Entry = TypeVar("Entry")

# The most that a tag and a length add to an entry.
_FRAMING_BYTES = 6


def options(given: pb.RetrievalOptions, timeout: float | None) -> Options:
    return Options(
        t=given.t if given.HasField("t") else None,
        b=given.b if given.HasField("b") else None,
        r=given.r if given.HasField("r") else None,
        cover=given.cover if given.HasField("cover") else None,
        audit=given.audit,
        thrifty=given.thrifty,
        timeout=timeout,
    )


def listing(datasets: Iterable[DatasetInfo], names: Iterable[str]) -> Iterator[pb.ListResponse]:
    described = (pb.DatasetInfo(**asdict(each)) for each in datasets)
    for some in _batches(described, pb.DatasetInfo.ByteSize):
        yield pb.ListResponse(datasets=some)
    for some_names in _batches(names, lambda name: len(name.encode())):
        yield pb.ListResponse(names=some_names)


def item(retrieval: Retrieval) -> Iterator[pb.GetResponse]:
    yield pb.GetResponse(report=pb.RetrievalReport(**retrieval.report.as_dict()))
    for chunk in retrieval.chunks():
        yield pb.GetResponse(data=bytes(chunk))


def rows(lookup: Lookup, keys: Iterable[str], report_invalid: bool) -> Iterator[pb.LookupResponse]:
    """A caller that does not know of `invalid` would take such a message for an absent key."""
    report: pb.RetrievalReport | None = pb.RetrievalReport(**lookup.report.as_dict())
    for key in dict.fromkeys(keys):
        invalid, found = lookup.invalid.get(key, ""), lookup.rows.get(key, [])
        if invalid and not report_invalid:
            continue
        batches = _batches((pb.Row(cells=row) for row in found), pb.Row.ByteSize)
        for some in batches if found else [[]]:
            yield pb.LookupResponse(key=key, rows=some, report=report, invalid=invalid)
            report = None
    if not report_invalid:
        lookup.require_valid()


def _batches(entries: Iterable[Entry], size_of: Callable[[Entry], int]) -> Iterator[list[Entry]]:
    """Runs of at most one chunk's bytes. A larger entry goes alone."""
    batch: list[Entry] = []
    total = 0
    for entry in entries:
        size = size_of(entry) + _FRAMING_BYTES
        if batch and total + size > limits.CHUNK_BYTES:
            yield batch
            batch, total = [], 0
        batch.append(entry)
        total += size
    if batch:
        yield batch
