"""Hiding a file among those up to a size."""

import pytest

from starpir import Client, InputError
from starpir.v1.storage_pb2 import GetNamesRequest
from support.grid import LIE
from support.raw import Raw, refusal
from support.samples import blob

SIZES = [0, 1, 700, 1023, 1024, 1025, 4096, 4097, 16_384, 70_000]
FILES = {f"{size:06d}": blob(size, size) for size in SIZES}


def narrowed(grid):
    (size,) = {asked[0].shape.slot_bytes for _, how, asked in grid.seen if how == "Answer"}
    grid.reset()
    return size


@pytest.mark.parametrize(
    "options",
    [{}, {"k": 1}, {"symmetric": True, "list_sizes": True}, {"sealed": True, "list_sizes": True}],
    ids=["plain", "stripes", "symmetric", "sealed"],
)
def test_the_nodes_learn_the_width_and_no_more(grid, options):
    grid.publisher.publish(FILES, "uneven", **options)
    docs, seen = grid.new_client().dataset("uneven"), {}
    for name, content in FILES.items():
        grid.scripts = {3: LIE}
        got = docs.retrieve(name, cover=1000, audit=True)
        assert (got.data, got.report.lying) == (content, [3])
        report = got.report
        view = (report.cover_bytes, report.cover_items, report.downloaded_bytes, narrowed(grid))
        seen.setdefault(view, []).append(len(content))
    assert list(seen.values()) == [SIZES[:5], SIZES[5:7], SIZES[7:9], SIZES[9:]]
    assert [view[:2] for view in seen] == [(1024, 5), (4096, 7), (16_384, 9), (262_144, 10)]

    with pytest.raises(LookupError):
        docs.get("absent", cover=1000, audit=True)
    assert narrowed(grid) == next(iter(seen))[3]
    assert list(docs.sizes().values()) == [1, 1, 1024, 1024, 1024, 2048, 4096, 8192, 16384, 131072]


def test_sizes_are_private_unless_the_owner_lists_them(grid):
    raw, docs = Raw(grid, "sealed"), grid.client.dataset("sealed")
    request = GetNamesRequest(manifest=raw.signed, sizes=True)
    assert refusal(lambda: raw.nodes[1].GetNames(request))[0].name == "PERMISSION_DENIED"
    got = docs.retrieve("short.txt", cover=64)
    assert (got.data, got.report.cover_bytes) == (b"hello", None)
    assert set(docs.sizes().values()) == {None}


def test_the_configuration_gives_the_default(grid, tmp_path):
    grid.new_client("covered")
    path = grid.folder / "covered/client.toml"
    path.write_text('cover = "1 KiB"\n' + path.read_text())
    with Client.from_config(path) as client:
        docs = client.dataset("plain")
        assert docs.retrieve("short.txt").report.cover_bytes == 1024
        assert docs.retrieve("short.txt", cover=0).report.cover_bytes is None
        assert client.dataset("table").lookup("absent") == []
        with pytest.raises(InputError, match="applies to files"):
            client.dataset("table").lookup("absent", cover=1024)
        with pytest.raises(InputError, match="number of bytes"):
            docs.get("short.txt", cover=-1)
