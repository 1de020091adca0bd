"""A node's own files say nothing of which keys a sealed table holds."""

import numpy as np
import pytest

from starpir.formats import bucket, slot
from starpir.v1.publishing_pb2 import ReadShareRequest, ReadWidthsRequest
from starpir.v1.publishing_pb2_grpc import PublishingServiceStub
from starpir.v1.storage_pb2 import GetManifestRequest
from starpir.v1.storage_pb2_grpc import StorageServiceStub


def stored_slots(grid, dataset):
    """What node 1 holds of each slot."""
    channel = grid.channel("publisher", 1)
    manifest = StorageServiceStub(channel).GetManifest(GetManifestRequest(dataset=dataset)).manifest
    stub = PublishingServiceStub(channel)
    packed = b"".join(each.widths for each in stub.ReadWidths(ReadWidthsRequest(manifest=manifest)))
    widths = np.frombuffer(packed, "<u8").tolist()
    return [
        stub.ReadShare(ReadShareRequest(manifest=manifest, offset=offset, length=width)).data
        for offset, width in zip(np.cumsum([0, *widths]).tolist(), widths, strict=False)
    ]


@pytest.mark.parametrize("k", [1, 4])
def test_buckets_of_equal_rows_have_one_length_and_one_layout(grid, k):
    rows = [{"id": f"{at:03d}", "value": "x" * 10_000} for at in range(100)]
    grid.publisher.publish(rows, "padded", key="id", sealed=True, k=k)
    slots = stored_slots(grid, "padded")
    assert len(slots) > 20 and len(set(map(len, slots))) == 1
    # The length of the content and of its first entry, as far as this node can see them.
    assert len({each[: 12 // k] for each in slots}) == 1
    if k == 1:
        contents = (each[8 : len(each) - slot.OVERHEAD + 8] for each in slots)
        assert len({tuple(map(len, bucket.unpack(each))) for each in contents}) == 1
    found = grid.new_client().dataset("padded").lookup_many(["007", "absent"])
    assert found == {"007": [rows[7]], "absent": []}


def test_fillers_have_the_lengths_of_rows(grid):
    rows = [{"id": f"{at:03d}", "value": "x" * (5000 + 100 * (at % 7))} for at in range(100)]
    grid.publisher.publish(rows, "padded", key="id", sealed=True, k=1)
    layouts = [list(map(len, bucket.unpack(each[8:-64]))) for each in stored_slots(grid, "padded")]
    assert len({length for layout in layouts for length in layout[:-1]}) == 7
    assert min(map(len, layouts)) > 1


def test_one_heavy_key_does_not_multiply_the_table(grid):
    rows = [{"id": str(at), "value": "x" * (100 if at else 400_000)} for at in range(3000)]
    published = grid.publisher.publish(rows, "heavy", key="id", sealed=True, dry_run=True)
    assert published.share_bytes * published.info.k < 4.1 * (400_000 + 3000 * 190)
