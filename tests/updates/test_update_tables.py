import json
import shutil

import pytest

from starpir import InputError, NotFoundError
from starpir_services import TableOptions
from support.lists import FOLDER
from support.updating import by_key, counts, exported, newest, table

BOTH = pytest.mark.parametrize("sealed", [False, True], ids=["plain", "sealed"])


@BOTH
def test_only_what_differs_moves(four, name, sealed):
    rows = table(3000, size=100)
    first = four.publisher.publish(rows, name, key="id", sealed=sealed)
    same = four.publisher.update(name, reversed(rows))
    assert (same.committed, same.info.serial, counts(same)) == (False, 1, (0, 0, 0))

    new = [{"id": "k0", "value": "other"}, *rows[2:], {"id": "fresh", "value": "x"}]
    tried = four.publisher.update(name, new, dry_run=True)
    assert (tried.committed, counts(tried), newest(four, name).value.serial) == (
        False,
        (1, 1, 1),
        1,
    )
    done = four.publisher.update(name, new)
    assert (done.full_publish, counts(done), done.info.serial) == (None, (1, 1, 1), 2)
    assert done.moved_bytes < first.share_bytes * first.info.n / 20
    assert (done.info.slots, done.info.mode) == (first.info.slots, first.info.mode)

    # Enough keys for groups, of which most are empty, and for a sweep.
    for keys in (["k0", "k1", "fresh"], [f"k{at}" for at in range(25)], list(by_key(rows))[:400]):
        expected = {key: by_key(new).get(key, []) for key in keys}
        assert four.client.dataset(name).lookup_many(keys) == expected


def test_settings_outlive_the_state_folder(four, name, tmp_path):
    source = tmp_path / "list.txt"
    source.write_bytes("Caf\xe9;1\nbar;2\n;bad\n".encode("cp1252"))
    reading = TableOptions(encoding="cp1252", delimiter=";", header=False)
    options = {"ignore_case": True, "skip_bad_rows": True, "sealed": True, "k": 1, "batch": 50}
    four.publisher.publish(source, name, key="1", reading=reading, **options)
    shutil.rmtree(four.folder / "publisher/state")
    source.write_bytes("Caf\xe9;3\nbar;2\n;bad\n".encode("cp1252"))
    done = four.new_publisher().update(name, source)
    assert (counts(done), done.info.k, done.info.mode) == ((0, 1, 0), 1, "sealed")
    assert four.client.dataset(name).lookup("CAF\xc9") == [{"1": "Caf\xe9", "2": "3"}]
    four.publisher.update(name, full=True)
    again = four.publisher.publish(source, name, key="1", reading=reading, **options)
    assert again.differences == [] and b"cp1252" not in newest(four, name).body


def test_put_replaces_all_rows_of_a_key_in_any_spelling(four, name, tmp_path):
    rows = [{"mac": "00:00:5E", "v": "a"}, {"mac": "00005e", "v": "b"}, {"mac": "AA", "v": "c"}]
    four.publisher.publish([*rows, {"mac": "bb"}, {"mac": "cc"}], name, key="mac", key_type="hex")
    (tmp_path / "put.csv").write_text("v,MAC\nd,0x00005E\n")
    done = four.publisher.update(name, put=tmp_path / "put.csv", remove=["aa", "dd"])
    assert counts(done) == (0, 1, 2) and "'dd'" in done.notes[0]
    found = four.client.dataset(name).lookup_many(["00005E", "aa"])
    assert found == {"00005E": [{"mac": "0x00005E", "v": "d"}], "aa": []}


@BOTH
def test_a_row_may_need_another_probe(four, name, sealed):
    rows = [{"key": f"host{at}.example"} for at in range(20)]
    four.publisher.publish(rows, name, key="key", key_type="domain", sealed=sealed)
    done = four.publisher.update(name, put=[{"key": "*.ads.example"}], remove=["HOST1.example."])
    assert (done.info.probes, done.full_publish) == (2, None) and "2 probes" in done.notes[0]
    expected = {"x.ads.example": [{"key": "*.ads.example"}], "host1.example": []}
    expected["host2.example"] = [rows[2]]
    assert four.client.dataset(name).lookup_many(expected) == expected
    done = four.publisher.update(name, put=[{"key": ".zip"}])
    assert "probes" in done.full_publish and newest(four, name).value.format == 2
    expected["a.zip"] = [{"key": ".zip"}]
    assert four.client.dataset(name).lookup_many(expected) == expected


@BOTH
def test_a_range_has_both_its_copies_put_and_removed(four, name, sealed):
    rows = [{"from": f"10.{at}.0.0", "to": f"10.{at}.0.255", "v": "x" * 200} for at in range(60)]
    four.publisher.publish(rows, name, key="from", key_end="to", key_type="ip", sealed=sealed)
    across = {"from": "192.0.2.200", "to": "192.0.3.7", "v": "y"}
    six = {"from": "2001:db8::", "to": "2001:db8::ff", "v": "z"}
    dataset, keys = four.client.dataset(name), ["192.0.2.201", "192.0.3.1", "2001:db8::1"]
    assert counts(four.publisher.update(name, [*rows, across, six])) == (2, 0, 0)
    assert list(dataset.lookup_many(keys).values()) == [[across], [across], [six]]
    done = four.publisher.update(name, remove=["192.0.2.200-192.0.3.7", "10.5.0.0/24"])
    assert (counts(done), done.full_publish) == ((0, 0, 2), None)
    assert list(dataset.lookup_many([*keys, "10.5.0.1"]).values()) == [[], [], [six], []]


def test_columns_may_be_added_or_moved_and_are_lost_only_by_force(four, name, tmp_path):
    rows = table(10)
    four.publisher.publish(rows, name, key="id")
    assert not four.publisher.update(name, [dict(reversed(row.items())) for row in rows]).committed
    rows[3]["note"] = "new"
    done = four.publisher.update(name, rows)
    assert (counts(done), done.info.columns) == ((0, 1, 0), ["id", "value", "note"])
    assert exported(four, name, tmp_path) == by_key(rows)
    fewer = [{"id": row["id"], "note": "n"} for row in rows]
    with pytest.raises(InputError, match=r"lacks a column.*value.*--force"):
        four.publisher.update(name, fewer)
    assert four.publisher.update(name, fewer, force=True).info.columns == ["id", "note"]
    assert exported(four, name, tmp_path) == by_key(fewer)


def test_removing_over_half_takes_force_and_all_takes_delete(four, name):
    rows = table(10)
    four.publisher.publish(rows, name, key="id")
    with pytest.raises(InputError, match=r"remove 6 of the 10 rows.*--force"):
        four.publisher.update(name, rows[:4])
    assert "would be refused" in four.publisher.update(name, rows[:4], dry_run=True).notes[0]
    assert four.publisher.update(name, rows[:5]).removed == 5
    assert four.publisher.update(name, remove=["k0", "k1", "k2"], force=True).items == 2
    with pytest.raises(InputError, match="starpir delete"):
        four.publisher.update(name, remove=["k3", "k4"], force=True)


@BOTH
def test_a_table_that_outgrows_its_buckets_is_published_whole(four, name, tmp_path, sealed):
    first = four.publisher.publish(table(50), name, key="id", sealed=sealed)
    done = four.publisher.update(name, put=table(2000)[50:])
    assert "outgrown" in done.full_publish and done.info.slots > 2 * first.info.slots
    assert exported(four, name, tmp_path) == by_key(table(2000))
    assert newest(four, name).value.format == 1


@pytest.mark.parametrize(
    "source", ["hosts.txt", "adblock.txt", "domains.txt", "networks.netset", "hash-count.txt"]
)
def test_a_list_is_read_as_before_and_an_error_body_is_refused(four, name, source):
    four.publisher.publish(FOLDER / source, name)
    assert not four.publisher.update(name, FOLDER / source).committed
    for given in ({"source": FOLDER / "error-body.txt"}, {"put": FOLDER / "error-body.txt"}):
        with pytest.raises(InputError, match="error message"):
            four.publisher.update(name, force=True, **given)
    assert newest(four, name).value.serial == 1


def test_a_source_of_another_format_is_named_once(four, name, tmp_path):
    (tmp_path / "a.csv").write_text("id,value\na,1\nb,2\n")
    (tmp_path / "b").write_text("".join(json.dumps({"id": k, "value": "2"}) + "\n" for k in "ab"))
    four.publisher.publish(tmp_path / "a.csv", name, key="id")
    with pytest.raises(InputError):
        four.publisher.update(name, tmp_path / "b")
    done = four.publisher.update(name, tmp_path / "b", reading=TableOptions(format="jsonl"))
    assert counts(done) == (0, 1, 0) and not four.publisher.update(name, tmp_path / "b").committed


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        ({}, "Give a SOURCE"),
        ({"source": [{"id": "1"}], "remove": ["2"]}, "either"),
        ({"source": {"a": b""}}, "is a table"),
        ({"remove": "01"}, "list of keys"),
        ({"remove": [1]}, "list of keys"),
        ({"remove": ["xyz"]}, "'xyz' cannot be removed"),
        ({"put": [{"id": "0A"}], "remove": ["0a"]}, "both put and removed"),
        ({"put": [{"other": "0A"}]}, "no column"),
        ({"put": [{"id": "0A"}], "reading": TableOptions(key_type="text")}, "keeps the key"),
    ],
)
def test_bad_input_changes_nothing(four, given, complaint):
    before = four.publisher.publish([{"id": "01"}, {"id": "02"}], "bad", key="id", key_type="hex")
    with pytest.raises(InputError, match=complaint):
        four.publisher.update("bad", **given)
    assert newest(four, "bad").value.serial == before.info.serial


def test_there_must_be_a_dataset(four):
    with pytest.raises(NotFoundError, match="no dataset"):
        four.publisher.update("absent", table(1))
