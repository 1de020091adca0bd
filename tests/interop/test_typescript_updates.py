"""The TypeScript client on versions that keep slots from earlier ones."""

import asyncio

import pytest

from starpir.v1 import storage_pb2 as pb
from support.grid import LIE, Script
from support.node import ThrownError
from support.raw import Raw

FILES = {name: f"first {name}".encode() for name in "bcdefghi"}
ROWS = [{"id": f"k{at}", "value": f"value {at}"} for at in range(2000)]


def is_update(grid, name):
    return Raw(grid, name).manifest.lineage is not None


@pytest.mark.parametrize("mode", ["plain", "symmetric", "sealed"])
def test_an_updated_folder(grid, call, mode):
    name, files = f"updated-{mode}-folder", dict(FILES)
    options = {} if mode == "plain" else {mode: True, "list_sizes": True}
    grid.publisher.publish(files, name, **options)
    for put, removed in [({"b": b"second", "a": b"added"}, "c"), ({"d": bytes(5000)}, "e")]:
        assert call(name, "get", "i") == FILES["i"].hex()
        grid.publisher.update(name, put=put, remove=[removed])
        files |= put
        del files[removed]
        assert is_update(grid, name)
    grid.scripts = {2: LIE}
    assert call(name, "getMany", list(files), audit=True) == [each.hex() for each in files.values()]
    assert call(name, "get", "b", cover=64) == b"second".hex()
    assert call(name, "names") == list(call(name, "sizes")) == sorted(files)
    assert name in [each["name"] for each in call(None, "list")]
    with pytest.raises(ThrownError, match="NotFoundError"):
        call(name, "get", "c")


@pytest.mark.parametrize("sealed", [False, True])
def test_an_updated_table(grid, call, sealed):
    name = f"updated-table-{sealed}"
    put = [{"id": "k1", "value": "changed"}, {"id": "new", "value": "added", "note": "a column"}]
    grid.publisher.publish(ROWS, name, key="id", sealed=sealed, batch=64)
    grid.publisher.update(name, put=put, remove=["k2"])
    assert is_update(grid, name)
    expected = {row["id"]: [row] for row in [*ROWS[:63], *put]} | {"k2": []}
    grid.scripts = {2: LIE}
    assert call(name, "lookupMany", list(expected)) == expected
    assert all(asked[0].shape.groups > 1 for _, how, asked in grid.seen if how == "Answer")


def test_a_superseded_slot_is_refused_though_every_node_serves_it(grid, call):
    grid.publisher.publish(FILES, "superseded")
    earlier = Raw(grid, "superseded").signed
    grid.publisher.update("superseded", put={"b": b"later b"})

    async def from_the_earlier_share(honest, requests):
        requests[0].manifest.CopyFrom(earlier)
        async for response in honest:
            yield pb.AnswerResponse(data=response.data)

    grid.scripts = dict.fromkeys(range(1, 10), Script(answer=from_the_earlier_share))
    assert call("superseded", "get", "c") == FILES["c"].hex()
    with pytest.raises(ThrownError, match=r"UnavailableError.*do not verify"):
        call("superseded", "get", "b")


def test_a_rollback_counts_though_a_node_offers_the_same_id_under_its_old_serial(grid, call):
    grid.publisher.publish(FILES, "undone", sealed=True)
    grid.publisher.update("undone", put={"b": b"good"})
    stale = Raw(grid, "undone").signed
    grid.publisher.update("undone", put={"b": b"bad"})
    assert call("undone", "get", "b") == b"bad".hex()
    grid.publisher.rollback("undone")

    async def offering(_):
        return pb.GetManifestResponse(manifest=stale)

    async def never(_):
        await asyncio.Event().wait()

    async def last(_):
        await asyncio.sleep(0.2)
        return await offering(_)

    # The survey ends with the fourth reply, which is the stale one.
    grid.scripts = dict.fromkeys(range(5, 10), Script(manifest=never)) | {4: Script(manifest=last)}
    got = call("undone", "retrieve", "b")
    assert (got["data"], got["report"]["serial"]) == (b"good".hex(), 4)

    grid.reset()
    grid.publisher.update("undone", put={"b": b"better", "c": b"too"})
    assert call("undone", "getMany", ["b", "c"]) == [b"better".hex(), b"too".hex()]


def test_the_history_is_shared_with_python_and_only_its_growth_is_fetched(grid, call):
    def fetched_from():
        asked = [each for _, how, (each, *_) in grid.seen if how == "GetNames"]
        grid.reset()
        return {each.history_from for each in asked if each.HasField("history_from")}

    grid.publisher.publish(FILES, "growing")
    grid.publisher.update("growing", put={"b": b"one"})
    assert grid.client.dataset("growing").get("b") == b"one"
    [kept] = grid.folder.glob("client/state/histories-*/growing")
    size = kept.stat().st_size
    grid.reset()
    assert call("growing", "get", "b") == b"one".hex()
    assert fetched_from() == set()

    grid.publisher.update("growing", put={"b": b"two"})
    grid.reset()
    assert call("growing", "get", "b") == b"two".hex()
    assert fetched_from() == {size} and kept.stat().st_size > size
