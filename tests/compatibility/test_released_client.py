"""The first release's client, against what today's publisher makes."""

import json

import pytest

from starpir import UnavailableError
from support import released
from support.cli import starpir
from support.grid import Grid
from support.lists import FOLDER
from support.stored import PARAMS

# A source with the release's flags, and the results of some keys.
READ_RIGHTLY = {
    "domains.txt": {"*.wild.example": [{"key": "*.wild.example"}], "ADS.example": []},
    "not-comments.txt": {key: [{"key": key}] for key in ("#tea", "open # sesame")},
    "hex.csv --key mac --ignore-case": {
        "00005e": [{"mac": "00005E", "vendor": "Sample Org"}],
        "00:00:5E": [],
    },
    "no-header.csv --no-header --key 2": {"first.example": [{"1": "1", "2": "first.example"}]},
}


@pytest.fixture(scope="module")
def own_grid(tmp_path_factory):
    with Grid(tmp_path_factory.mktemp("released") / "cluster", PARAMS) as grid:
        yield grid


def publish(grid, line, name, *flags):
    file, *options = line.split()
    config = grid.folder / "publisher/publisher.toml"
    starpir("publish", FOLDER / file, *options, "--name", name, *flags, "--config", config)


def lookup(grid, name, keys, code=0):
    config = grid.folder / "client/client.toml"
    return released.starpir("lookup", name, *keys, "--json", "--config", config, code=code)


@pytest.mark.parametrize("flags", [(), ("--sealed",)], ids=["plain", "sealed"])
@pytest.mark.parametrize("line", READ_RIGHTLY)
def test_it_reads_what_its_own_flags_publish(own_grid, line, flags):
    publish(own_grid, line, "text", *flags)
    assert json.loads(lookup(own_grid, "text", READ_RIGHTLY[line]).stdout) == READ_RIGHTLY[line]


def test_it_reads_padded_buckets(own_grid):
    rows = [{"id": str(number % 250), "text": "x" * (number % 97)} for number in range(600)]
    assert own_grid.publisher.publish(rows, "padded", key="id", sealed=True).info.slots > 10
    expected = {
        str(key): [row for row in rows if row["id"] == str(key)] for key in range(0, 300, 3)
    }
    assert json.loads(lookup(own_grid, "padded", expected).stdout) == expected


@pytest.mark.parametrize("flags", [(), ("--sealed",)], ids=["plain", "sealed"])
def test_it_refuses_a_typed_table_and_never_says_absent(own_grid, flags):
    name = f"typed{len(flags)}"
    # While the text version is still served, it must not be read in the typed one's place.
    publish(own_grid, "not-comments.txt", name, *flags)
    publish(own_grid, "domains.txt --key-type domain", name, *flags)
    done = lookup(own_grid, name, ["ADS.example"], code=3)
    assert done.stdout == "" and "format 2" in done.stderr


def test_it_lists_and_reads_what_it_can_beside_a_typed_table(own_grid):
    own_grid.publisher.publish({"a.txt": b"hello"}, "sized")
    own_grid.publisher.publish([{"net": "192.0.2.0/24"}], "nets", key="net", key_type="ip")
    config = ("--config", own_grid.folder / "client/client.toml")
    names = [each["name"] for each in json.loads(released.starpir("ls", "--json", *config).stdout)]
    assert "sized" in names and "nets" not in names
    assert released.starpir("get", "sized", "a.txt", *config).stdout == "hello"


def test_it_refuses_an_update_and_reads_what_a_rollback_brings_back(own_grid):
    rows = [{"id": key} for key in "abc"]
    own_grid.publisher.publish(rows, "updated", key="id", sealed=True)
    own_grid.publisher.update("updated", put=[{"id": "new"}])
    done = lookup(own_grid, "updated", ["new"], code=3)
    assert done.stdout == "" and "format 3" in done.stderr
    own_grid.publisher.rollback("updated")
    assert json.loads(lookup(own_grid, "updated", ["a", "new"]).stdout) == {
        "a": rows[:1],
        "new": [],
    }


def test_with_its_node_an_update_is_a_full_publish_and_a_rollback_is_refused(make_grid):
    grid = make_grid(PARAMS)
    grid.start_process(2, first_release=True)
    grid.publisher.publish({"a": b"old", "b": b"b"}, "docs")
    done = grid.publisher.update("docs", put={"a": b"new"})
    assert done.full_publish == "an earlier release runs on node 2"
    with pytest.raises(UnavailableError, match="earlier release runs on node 2"):
        grid.publisher.rollback("docs")
    assert grid.client.dataset("docs").get_many(["a", "b"]) == [b"new", b"b"]
