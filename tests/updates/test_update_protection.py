"""An update leaves each slot one valid form, reuses no key and nonce, and really removes."""

import os

import numpy as np
import pytest
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from starpir import FormatError, UnavailableError, background
from starpir.formats import bucket, seal, slot
from starpir.scheme.params import Params
from starpir.transport.calls import Deadline
from starpir.transport.namelist import fetch_history
from starpir_services.publisher import release
from starpir_services.storage.sharefile import Share, Writer
from support.grid import Grid, eventually
from support.updating import newest, table


@pytest.fixture(scope="module")
def copies(tmp_path_factory):
    """With k=1 a share is the slots themselves, and either node's answer is needed."""
    with Grid(tmp_path_factory.mktemp("copies") / "cluster", Params(2, 1, 1, 0, 0)) as grid:
        yield grid


def path_of(grid, node, version):
    return grid.data(node) / "shares" / f"{version}.share"


def slots_of(grid, version):
    share = Share(path_of(grid, 1, version))
    return [bytes(share.data[a:b]) for a, b in zip(share.offsets, share.offsets[1:], strict=False)]


def plant(grid, version, index, forged):
    """Gives every node a whole share that has this slot in place of the true one."""
    slots = slots_of(grid, version)
    slots[index] = forged
    for node in (1, 2):
        path = path_of(grid, node, version)
        lists, aside = bytes(Share(path).names), path.with_suffix(".aside")
        with aside.open("wb") as file:
            writer = Writer(file, node, bytes.fromhex(version), 0)
            writer.add(np.array([*map(len, slots)], "<u8").tobytes(), b"".join(slots), lists)
            writer.finish(len(slots), sum(map(len, slots)))
        aside.replace(path)


def check_refused(grid, name, index, forged, reason):
    manifest = newest(grid, name)
    channels = grid.publisher._fleet.channels
    history = background.run(fetch_history(channels, manifest, Deadline.after(30)))
    with pytest.raises(FormatError) as refusal:
        slot.verify(grid.description.publisher_key, history, index, np.frombuffer(forged, np.uint8))
    assert refusal.value.reason == reason
    version = manifest.value.version.hex()
    true = slots_of(grid, version)[index]
    plant(grid, version, index, forged)
    with pytest.raises(UnavailableError, match="do not verify"):
        grid.client.dataset(name).get("b")
    plant(grid, version, index, true)
    assert grid.client.dataset(name).get("b") == b"new"


def test_a_superseded_slot_is_refused(copies, name):
    versions = [copies.publisher.publish({"a": b"any", "b": b"old"}, name).info.version]
    for content in (b"mid", b"new"):
        versions.append(copies.publisher.update(name, put={"b": content}).info.version)
    for earlier in versions[:2]:
        check_refused(copies, name, 1, slots_of(copies, earlier)[1], "superseded")


def test_so_is_one_that_was_dropped_before_its_index_came_back(copies, name):
    first = copies.publisher.publish({"a": b"any", "b": b"old"}, name).info.version
    copies.publisher.update(name, remove=["b"])
    copies.publisher.update(name, put={"b": b"new"})
    check_refused(copies, name, 1, slots_of(copies, first)[1], "superseded")


def test_so_is_one_of_an_update_that_was_abandoned_or_rolled_back(copies, name, monkeypatch):
    copies.publisher.publish({"a": b"any", "b": b"old"}, name)
    staged = []

    def give_up(self, value, _):
        staged.append(slots_of(copies, value.version.hex())[1])
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(release.Release, "_sign", give_up)
        copies.publisher.update(name, put={"b": b"bad"})
    assert copies.publisher.outcome is None
    staged.append(
        slots_of(copies, copies.publisher.update(name, put={"b": b"odd"}).info.version)[1]
    )
    copies.publisher.rollback(name)
    copies.publisher.update(name, put={"b": b"new"})
    for forged in staged:
        check_refused(copies, name, 1, forged, "signature")


def test_no_key_and_nonce_are_used_twice(copies, name, monkeypatch):
    used = []

    class Watched:
        def __init__(self, key):
            self.key, self.decrypt = key, AESGCM(key).decrypt

        def encrypt(self, nonce, data, extra):
            used.append((self.key, nonce))
            return AESGCM(self.key).encrypt(nonce, data, extra)

    for module in (
        seal.__name__,
        *(f"{release.__package__}.{m}" for m in ("workers", "resealing")),
    ):
        monkeypatch.setattr(f"{module}.AESGCM", Watched)
    publisher, long = copies.publisher, 2 * seal.SEGMENT_BYTES
    publisher.publish({"a": bytes(long), "b": b"b", "c": b"c"}, name, sealed=True)
    publisher.publish(table(30), "rows", key="id", sealed=True)
    for number in range(4):
        assert not publisher.update(name, put={"a": os.urandom(long)}).full_publish
        assert not publisher.update("rows", put=table(2, str(number))).full_publish
        if number == 1:
            publisher.rollback(name)
            publisher.rollback("rows")
    publisher.update(name, remove=["a"])
    publisher.update(name, put={"a": b"back"})
    assert copies.client.dataset(name).get_many(["a", "c"]) == [b"back", b"c"]
    assert len(set(used)) == len(used) > 5 * 3 + 2 * (30 + 4 * 2)


def test_rewritten_sealed_buckets_look_like_the_others(copies, name):
    rows = table(400, size=50)
    rows = [row | {"id": row["id"].ljust(5, "_")} for row in rows]
    before = slots_of(
        copies, copies.publisher.publish(rows, name, key="id", sealed=True).info.version
    )
    done = copies.publisher.update(name, [*rows[6:], rows[0] | {"id": "fresh"}])
    after = slots_of(copies, done.info.version)
    rewritten = [(old, new) for old, new in zip(before, after, strict=True) if old != new]
    assert done.full_publish is None and 0 < len(rewritten) <= 7
    assert len({tuple(map(len, bucket.unpack(each[8:-64]))) for each in before + after}) == 1
    for old, new in rewritten:
        assert set(bucket.unpack(old[8:-64])).isdisjoint(bucket.unpack(new[8:-64]))


def test_what_was_removed_is_in_no_file_once_the_old_version_has_gone(make_grid):
    grid = make_grid(Params(2, 1, 1, 0, 0), grace_seconds=0)

    def stored(text):
        files = (each for each in grid.folder.rglob("*") if each.is_file())
        return any(text in each.read_bytes() for each in files)

    grid.publisher.publish([*table(200), {"id": "leak", "value": "SECRET-ROW"}], "rows", key="id")
    grid.publisher.publish({"SECRET-NAME": b"SECRET-FILE", "x": b"", "y": b"kept"}, "files")
    secrets = (b"SECRET-ROW", b"SECRET-NAME", b"SECRET-FILE")
    assert all(map(stored, secrets))
    assert not grid.publisher.update("rows", remove=["leak"]).full_publish
    assert not grid.publisher.update("files", remove=["SECRET-NAME"]).full_publish
    eventually(lambda: not any(map(stored, secrets)))
    assert stored(b"kept") and stored(b"v199")
