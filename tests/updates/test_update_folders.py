import os

import pytest

from starpir import InputError, NotFoundError
from support.updating import counts, exported

FILES = {f"dir/{at:02d}": os.urandom(2000) for at in range(40)}


@pytest.mark.parametrize("mode", ["plain", "symmetric", "sealed"])
def test_files_come_change_and_go(four, name, tmp_path, mode):
    first = four.publisher.publish(FILES, name, **{} if mode == "plain" else {mode: True})
    new = {key: value for key, value in FILES.items() if key not in ("dir/03", "dir/04", "dir/38")}
    new |= {"dir/07": b"changed", "a": b"added"}
    done = four.publisher.update(name, new)
    assert (counts(done), done.full_publish, done.info.slots) == ((1, 1, 3), None, 38)
    assert done.moved_bytes < first.share_bytes * first.info.n / 4
    dataset = four.client.dataset(name)
    assert dataset.get_many(new) == list(new.values()) and exported(four, name, tmp_path) == new
    with pytest.raises(NotFoundError):
        dataset.get("dir/03")
    assert not four.publisher.update(name, new).committed


def test_the_width_and_the_sizes_follow_the_files(four, name):
    four.publisher.publish(FILES, name)
    dataset = four.client.dataset(name)
    assert four.publisher.update(name, put={"big": bytes(3 << 20)}).info.slot_bytes > 3 << 20
    assert dataset.sizes()["big"] == 4 << 20 and dataset.get("big") == bytes(3 << 20)
    small = dataset.retrieve("dir/01", cover=2048)
    assert (small.data, small.report.cover_items) == (FILES["dir/01"], 40)
    assert four.publisher.update(name, remove=["big"]).info.slot_bytes == 2072


def test_one_file_is_put_under_its_name(four, name, tmp_path):
    four.publisher.publish(FILES, name)
    (tmp_path / "note.txt").write_bytes(b"hello")
    (tmp_path / "gone").write_text("dir/00\r\nnever\n")
    done = four.publisher.update(name, put=tmp_path / "note.txt", remove=tmp_path / "gone")
    assert counts(done) == (1, 0, 1) and "'never'" in done.notes[0]
    assert four.client.dataset(name).get("note.txt") == b"hello"


def test_what_is_refused(four, name, tmp_path):
    four.publisher.publish(FILES, name)
    for given, complaint in [
        ({"source": tmp_path}, "remove all files"),
        ({"source": tmp_path / "absent"}, "is a folder"),
        ({"source": {"dir/00": b""}}, "remove 39 of the 40 files"),
        ({"put": {"dir": b""}}, "both a file and the folder"),
        ({"put": {"dir/00": b""}, "remove": ["dir/00"]}, "both put and removed"),
        ({"put": four.folder}, "publisher's own"),
    ]:
        with pytest.raises(InputError, match=complaint):
            four.publisher.update(name, **given)
    assert four.client.dataset(name).info().serial == 1


def test_put_replaces_a_file_however_its_accents_are_spelled(four, name, tmp_path):
    composed, decomposed = "caf\xe9", "cafe\u0301"
    four.publisher.publish({composed: b"old", "b": b"b", "c": b"c"}, name, sealed=True)
    assert counts(four.publisher.update(name, put={decomposed: b"new"})) == (0, 1, 0)
    assert four.client.dataset(name).get_many([composed, decomposed]) == [b"new", b"new"]
    with pytest.raises(InputError, match="both put and removed"):
        four.publisher.update(name, put={decomposed: b"x"}, remove=[decomposed])
    both = {composed: b"one", decomposed: b"two"}
    assert counts(four.publisher.update(name, put=both)) == (1, 1, 0)
    assert four.client.dataset(name).get_many(both) == [b"one", b"two"]
