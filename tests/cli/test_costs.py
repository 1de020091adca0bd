"""`get --cover`, the sizes in `ls`, and what the commands say of a call's cost."""

import json

import pytest

from starpir_services.cli import advice, output
from support.samples import blob

# The first name is the largest file, so a careless stand-in would widen a request.
FILES = {"a-large": blob(1, 1_200_000), "medium": blob(2, 3000), "small": b"hello"}


@pytest.fixture(scope="module", autouse=True)
def datasets(small_grid):
    small_grid.publisher.publish(FILES, "uneven")
    small_grid.publisher.publish(FILES, "unlisted", symmetric=True)


def test_a_cover_is_mentioned_used_and_switched_off(small_grid, read, tmp_path):
    def get(*arguments):
        done = read("get", "uneven", "small", "-o", tmp_path / "out", "--json", *arguments)
        assert (tmp_path / "out").read_bytes() == b"hello"
        return json.loads(done.stdout)["cover_bytes"], done.stderr

    cover, said = get()
    assert cover is None and "--cover SIZE" in said and "the nodes learn" in said
    config = small_grid.folder / "client/covered.toml"
    config.write_text('cover = "4KiB"\n' + config.with_name("client.toml").read_text())
    assert get("--config", config) == (4096, "")
    assert get("--config", config, "--cover", "off") == (None, "")
    assert "not a size" in read("get", "uneven", "small", "--cover", "big", code=2).stderr


def test_what_a_cover_did(small_grid, read):
    def said(dataset, name, cover):
        source = small_grid.client.dataset(dataset)
        got = source.retrieve(name, cover=cover)
        return "".join(advice.with_cover(got, source.info(), cover, typed=True))

    assert "--list-sizes" in read("get", "unlisted", "small", "--cover", "1KiB").stderr
    assert "every file fits in 2.0 MiB" in said("uneven", "small", 2_000_000)
    assert "grew to 4.0 KiB" in said("uneven", "medium", 1000)
    assert said("uneven", "medium", 2049) == ""
    assert not list(advice.without_cover([small_grid.client.dataset("uneven").retrieve("a-large")]))


def test_a_missing_name_does_not_change_the_width(small_grid, read, tmp_path):
    read("get", "uneven", "small", "typo", "-o", tmp_path, "--cover", "1KiB", code=1)
    widths = {asked[0].shape.slot_bytes for _, how, asked in small_grid.seen if how == "Answer"}
    assert widths == {1024 + 72}


def test_ls_shows_sizes_but_not_to_a_script_that_reads_names(read):
    assert read("ls", "uneven").stdout.splitlines() == list(FILES)
    assert read("ls", "uneven", "--sizes").stdout.splitlines()[2].split() == [
        "4.0",
        "KiB",
        "medium",
    ]
    sizes = json.loads(read("ls", "uneven", "--json").stdout)["sizes"]
    assert sizes == {"a-large": 1 << 21, "medium": 4096, "small": 8}


def test_a_large_lookup_mentions_batch_until_the_table_has_it(small_grid, monkeypatch):
    monkeypatch.setattr(advice, "_LARGE_LOOKUP_BYTES", 0)
    rows = [{"id": f"{at}", "value": f"{at:090}"} for at in range(30_000)]
    for batch in (None, 1024):
        info = small_grid.publisher.publish(rows, "screened", key="id", batch=batch).info
        found = small_grid.new_client().dataset("screened").retrieve_rows(map(str, range(1024)))
        assert ("--batch 1024" in "".join(advice.on_batch(found, info, 1024))) == (batch is None)


def test_only_a_long_call_prints_progress(monkeypatch, capsys):
    for seconds, printed in ((60, ""), (-1, "Looking up: 50% of 2 B\nLooking up: 100% of 2 B\n")):
        monkeypatch.setattr(output, "_LINE_SECONDS", seconds)
        with output.progress(quick_stages=False) as progress:
            for done in (1, 2, 2):
                progress("Looking up", done, 2)
        assert capsys.readouterr().err == printed
