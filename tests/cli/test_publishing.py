"""What `publish` and `ls` tell of a source and of its price."""

import dataclasses
import json
import re

from starpir_services import TableOptions
from support.cli import starpir

DOMAINS = "ads.example\n.dot.example\n*.deep.wild.example\n"
TYPED = ("--key-type", "domain", "--sealed")


def test_a_dry_run_needs_no_server_and_foretells_the_price(small_grid, publish, read, tmp_path):
    source = tmp_path / "domains.txt"
    source.write_text(DOMAINS)
    with small_grid.down(0, 1, 2, 3):
        shown = publish(source, "--name", "priced", *TYPED, "--dry-run").stdout
    facts = dict(re.split(r"  +", line, maxsplit=1) for line in shown.splitlines())
    assert (facts["Format"], facts["Key type"], facts["Holds"]) == ("list", "domain", "3 rows")
    assert facts["First keys"] == '"ads.example", ".dot.example", "*.deep.wild.example"'
    assert re.fullmatch(r"3 probes, 3 credits, about [\d.]+ K?i?B of traffic", facts["A lookup"])

    said = publish(source, "--name", "priced", *TYPED).stderr
    assert "Key type: domain" in said and "3 probes, 3 credits" in said
    assert "ads.example" not in said and "warning" not in said
    assert re.search(r"domain +3 probes, 3 credits", read("ls", "priced").stdout)
    read("lookup", "priced", "ads.example")
    assert [each.used for each in small_grid.publisher.policy.usage(dataset="priced")] == [3]


def test_a_dry_run_as_json_and_of_a_folder(publish, tmp_path):
    (tmp_path / "a.txt").write_text("a")
    told = json.loads(publish(tmp_path, "--name", "dry", "--dry-run", "--json").stdout)
    assert (told["dry_run"], told["format"], told["examples"]) == (True, "folder", ["a.txt"])
    assert re.search("A get +no credits", publish(tmp_path, "--name", "dry", "--dry-run").stdout)


def test_standard_input_with_its_comments_settled(small_grid, publish):
    done = publish("-", "--name", "piped", "--comments", "%", "--json", stdin="% note\n#tea\n")
    told = json.loads(done.stdout)
    assert told.keys() >= {"name", "serial", "share_bytes", "missing", "superseded", "notes"}
    assert told["items"] == 1 and "note: " in done.stderr and "warning" not in done.stderr
    assert small_grid.client.dataset("piped").lookup("#tea") == [{"key": "#tea"}]


def test_an_empty_source_is_not_the_current_folder(publish):
    assert "SOURCE is empty" in publish("", "--name", "unset", "--dry-run", code=2).stderr


def test_each_option_of_a_table_has_a_flag():
    shown = starpir("publish", "--help", env={"COLUMNS": 200, "TERM": "dumb"}).stdout
    names = {each.name for each in dataclasses.fields(TableOptions)} - {"header", "expect"}
    flags = {"--no-header", *(f"--{name.replace('_', '-')}" for name in names)}
    assert flags <= set(re.findall(r"--[\w-]+", shown))
