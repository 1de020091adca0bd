"""Both clients read typed keys alike."""

import json
import random
import sys
import unicodedata

import pytest
from typer.testing import CliRunner

from starpir.errors import InvalidKeyError
from starpir.formats.keys import KeyRules, KeyType
from starpir_services.cli.main import app
from support import lists
from support.grid import SMALL, Grid
from support.node import ThrownError, run

LEVELS = {"domain": ((0, 2, 3),), "ip": ((0, 8, 24, 32), (0, 48, 128))}
ODD = [
    *"\u00df\u1e9e\u03c2\u03a3\u0130\u0131\u00fc\u212a\u4f8b\u05d0\u0627\u0661\U0001f4a9",
    *"\u200c\u200d\u00ad\ufeff\u0301\u0338\u3002\uff0e\u2024\u2488\uff21\ufb01\u2260\u1100\u1161",
]
NAME = [
    *ODD,
    *3 * ["a", "B", ".", "-", "_", "example", "9"],
    "xn--",
    "xn--bcher-kva",
    "a" * 60,
    " ",
]
ADDRESS = ["192.0.2.7", "10.0.0.0", "010.0.0.1", "2001:db8::", "::", "::ffff:", "1:2:3:4:5:6:7"]
PIECES = {
    "domain": [*NAME, "*.", "||", "@@||", "^", "^$important"],
    "hex": [*"0aFg:-. \u00a0\uff11", "0x", "0X", "00"],
    "phone": [*"+-.,() *#~\t\u2212\u202a\u0663\uff11\U0001d7e4", "(0)", "TEL:", *4 * ["0", "2025"]],
    "ip": [*2 * ADDRESS, *":-[]1 ", "/8", "/64", "/255.255.0.0", "%eth0", " - ", "4294967296"],
    "url": [*"//.?#@:% \u00fc\U0001f4a9^\\", "..", "%2e", "%2F", "%c3%bc", ":080", "[::1]", "Ab"],
}
LABELS = """
    import { readFileSync } from "node:fs";
    import * as keys from "./node_modules/starpir/dist/src/formats/keys/rules.js";
    const { rules, texts } = JSON.parse(readFileSync(0, "utf8"));
    function attempt(work) {
        try {
            return work();
        } catch (error) {
            if (error.name !== "InvalidKeyError") throw error;
            return error.message;
        }
    }
    console.log(JSON.stringify(texts.map((text) => [
        attempt(() => keys.soughtUnder(rules, keys.parseKey(rules, text))),
        attempt(() => keys.filedUnder(rules, keys.parseRow(rules, text))),
    ])));
"""


@pytest.fixture(scope="module")
def grid(project, tmp_path_factory):
    with Grid(tmp_path_factory.mktemp("keys") / "cluster", SMALL) as running:
        yield running


@pytest.fixture
def publish(grid):
    """The command, within this process."""

    def invoke(*arguments):
        line = ["publish", *arguments, "--config", grid.folder / "publisher/publisher.toml"]
        done = CliRunner().invoke(app, list(map(str, line)), catch_exceptions=False)
        assert done.exit_code == 0, done.output

    return invoke


def attempt(work):
    try:
        return list(work())
    except InvalidKeyError as error:
        return str(error)


def compare(project, key_type, texts):
    """The texts on whose labels or refusals the clients differ, and the number of valid keys."""
    rules = KeyRules(KeyType(key_type), levels=LEVELS.get(key_type, ()))
    given = json.dumps({"rules": {"type": key_type, "levels": rules.levels}, "texts": texts})
    theirs = json.loads(run("node", "--input-type=module", "-e", LABELS, cwd=project, stdin=given))

    def labels(text):
        return [
            attempt(lambda: rules.sought(rules.parse(text))),
            attempt(lambda: rules.filed(text)),
        ]

    differing = [text for text, each in zip(texts, theirs, strict=True) if each != labels(text)]
    return differing, sum(isinstance(sought, list) for sought, _ in theirs)


@pytest.mark.parametrize("key_type", PIECES)
def test_odd_spellings(project, key_type):
    draw = random.Random(key_type)
    starts = ["HTTP://a.b", "http://", "x://a/"] if key_type == "url" else [""]
    texts = [
        draw.choice(starts) + "".join(draw.choices(PIECES[key_type], k=draw.randint(1, 6)))
        for _ in range(8000)
    ]
    differing, valid = compare(project, key_type, texts)
    assert differing == [] and 300 < valid < 7700


@pytest.mark.parametrize(
    ("key_type", "form"), [("domain", "{0}a{0}.example"), ("phone", "+12{}34")]
)
def test_a_sample_of_the_characters_that_python_knows(project, key_type, form):
    every = map(chr, range(sys.maxunicode + 1))
    known = [each for each in every if unicodedata.category(each) not in ("Cn", "Co", "Cs", "Lo")]
    # Unicode 14 is the oldest that a runtime may have.
    if unicodedata.unidata_version != "14.0.0":
        known = [each for each in known if unicodedata.ucd_3_2_0.category(each) != "Cn"]
    texts = list(map(form.format, random.Random(46).sample(known, 6000)))
    differing, valid = compare(project, key_type, texts)
    assert differing == [] and valid > 200


@pytest.mark.parametrize("flags", [[], ["--sealed"]], ids=["plain", "sealed"])
def test_every_sample_list(grid, call, publish, flags):
    for number, case in enumerate(lists.PUBLISHED):
        name = f"ts-list-{number}-{len(flags)}"
        publish(*case.arguments, "--name", name, *flags)
        case.check(call(name, "lookupMany", case.keys))
    listed = {each["name"]: each for each in call(None, "list")}
    for info in grid.client.datasets():
        if info.key_type:
            table = listed[info.name]["table"]
            assert (table["keyType"], table["subdomains"], table.get("keyEnd")) == (
                info.key_type,
                info.subdomains,
                info.key_end,
            )
        assert listed[info.name]["probes"] == info.probes


@pytest.mark.parametrize("flags", [[], ["--sealed"]], ids=["plain", "sealed"])
@pytest.mark.parametrize(
    ("arguments", "keys"),
    [
        (["domains.txt", "--key-type", "domain"], ["ads.example", "a.b.c.d.dot.example"]),
        (["networks.netset"], ["192.0.2.9", "2001:db8:ffff::1"]),
    ],
    ids=["domain", "ip"],
)
def test_all_keys_look_alike_and_an_invalid_one_is_not_absent(
    grid, call, publish, arguments, keys, flags
):
    name, views = f"ts-{arguments[0]}-{len(flags)}", []
    publish(lists.FOLDER / arguments[0], *arguments[1:], "--name", name, *flags)
    for key in [*keys, "no key!"]:
        grid.reset()
        found = call(name, "retrieveRows", [key], audit=True)
        assert list(found["data"] if key in keys else found["invalid"]) == [key]
        sizes = [
            (node, method, [each.ByteSize() for each in sent]) for node, method, sent in grid.seen
        ]
        answers = sorted(each for each in sizes if each[1] != "GetManifest")
        views.append((answers, found["report"]["downloadedBytes"]))
    assert views == 3 * views[:1] and len(views[0][0]) == grid.params.n

    with pytest.raises(ThrownError, match="InvalidKeyError: A key is invalid") as thrown:
        call(name, "lookupMany", ["no key!", *keys])
    assert "no key!" not in str(thrown.value)
    assert list(thrown.value.reply["invalid"]) == ["no key!"]
    assert thrown.value.reply["rows"] == grid.client.dataset(name).lookup_many(keys)
    assert all(thrown.value.reply["rows"].values())
