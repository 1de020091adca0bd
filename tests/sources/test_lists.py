"""The sample lists, and files in the shapes of well-known public ones, with invented values."""

from pathlib import Path

import pytest

from starpir.errors import InputError
from starpir_services.publisher.sources import TableOptions, open_table
from starpir_services.publisher.sources.text import BLOCK_BYTES

LISTS = Path(__file__).parents[1] / "lists"
RANGES = {"header": False, "key": "1", "key_end": "2", "key_type": "ip"}
HASH = "B58690C8D60B499E8B775B3E94CD5542F4060A65"
SAMPLES = {
    "hosts.txt": ({}, "hosts domain", ["ads.example", "track.example"]),
    "comments.txt": ({}, "list text", ["ads.example", "track.example"]),
    "not-comments.txt": ({}, "list text", ["#sunday", "#tea", "pass#word", "open # sesame"]),
    "adblock.txt": (
        {},
        "adblock domain",
        ["||ads.example^", "||track.example^", "@@||fine.ads.example^"],
    ),
    "hash-count.txt": (
        {},
        "hash-count hex",
        [
            HASH,
            "F37D5B6CA934360CDB763A966B93F24AA12F7682",
            "6A7DB70393CEC52987CB35BF7988771AF70C9A7E",
        ],
    ),
    "networks.netset": (
        {},
        "networks ip",
        ["192.0.2.0/24", "198.51.100.7", "2001:db8::/32", "2001:db8:ffff::1"],
    ),
    "ranges": (RANGES, "csv ip", ["3221225984", "3325256704", "3405803776"]),
    "domains.txt": (
        {},
        "list text",
        ["ads.example", "xn--bcher-kva.example", "müll.example", ".dot.example", "*.wild.example"],
    ),
    "phones.csv": (
        {"key": "number", "key_type": "phone"},
        "csv phone",
        ["+12025550143", "+12025550177"],
    ),
    "hex.csv": ({"key": "mac", "key_type": "hex"}, "csv hex", ["00005E"]),
    "urls.csv": (
        {"key_type": "url"},
        "csv url",
        ["https://bad.example/login", "https://worse.example"],
    ),
    "ctrl-z.csv": (
        {"header": False, "key": "2"},
        "csv text",
        ["ACME SAMPLE LTD", "EXAMPLE TRADING"],
    ),
    "commented.csv": ({"key": "sha1"}, "csv text", ["aa11", "bb22"]),
    "wrapped.json": ({"key": "id"}, "json text", ["X-1", "X-2"]),
    "metadata-last.json": (
        {"key": "cidr", "skip_bad_rows": True},
        "jsonl text",
        ["192.0.2.0/24", "198.51.100.0/24"],
    ),
    "no-header.csv": ({"key": "first.example"}, "csv text", ["second.example", "third.example"]),
}
WARNINGS = {
    "adblock.txt": 'left out 1 rule(s) that a lookup of a domain cannot express, such as "shop.',
    "metadata-last.json": "left out 1 bad row(s), on line 3",
    "no-header.csv": "the header looks like data",
}
RESAVED = {
    "as it is": lambda text: text,
    "UTF-16": lambda text: text.encode("utf-16"),
    "CR": lambda text: text.replace("\n", "\r"),
    "no last line end": lambda text: text.rstrip(),
    "Ctrl-Z": lambda text: text.rstrip() + "\x1a",
    "marks inside": lambda text: "\ufeff" + text.replace("\n", "\n\ufeff"),
}


def sample(name):
    return (LISTS / name).read_bytes()


@pytest.mark.parametrize("name", SAMPLES)
def test_samples_however_they_are_saved(read, name):
    options, kind, keys = SAMPLES[name]
    for how, save in RESAVED.items():
        read(save((LISTS / name).read_text("utf-8")), name, **options)
        assert (read.keys, f"{read.table.format} {read.table.key_type}") == (keys, kind), how
        assert len(read.table.warnings) == (name in WARNINGS), how
        assert WARNINGS.get(name, "") in read.warnings


def test_what_the_samples_hold_beside_their_keys(read):
    assert read(sample("adblock.txt"), "l")[1]["rule"] == "||track.example^$third-party"
    assert read(sample("hash-count.txt"), "l")[0] == {"hash": HASH, "count": "4"}
    assert read(sample("ranges"), "l", **RANGES)[0]["3"] == "AA"
    assert read.table.end_index == 1
    read(sample("commented.csv"), key="sha1")
    assert read.table.columns == ["seen", "sha1", "reason"]
    assert "skipped 5 comment line(s)" in read.notes
    read(sample("domains.txt"), "l")
    assert "--key-type domain" in read.notes
    read(sample("domains.txt"), "l", key_type="domain")
    assert (len(read.keys), read.notes) == (5, "")


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("metadata-last.json", {"key": "cidr"}, "line 3: .*--skip-bad-rows"),
        ("two-keys.csv", {"key": "id,year"}, "a table has one key column"),
        ("only-comments.txt", {}, "no rows"),
        ("only-comments.txt", {"format": "csv"}, "no rows"),
        ("commented.csv", {}, '--key, one of "seen", "sha1", "reason"'),
        ("hosts.txt", {"key": "address"}, "leave out --key"),
        ("adblock.txt", {"key_type": "url"}, "--format list"),
        ("hex.csv", {"key": "mac", "key_end": "last"}, "give --key-end one of"),
        ("hex.csv", {"key": "mac", "key_type": "mac"}, "no key type"),
        ("hex.csv", {"key": "mac", "comments": "#;"}, "commas between"),
        ("hex.csv", {"key": "vendor", "key_type": "ip", "skip_bad_rows": True}, "no rows.*line 2"),
    ],
)
def test_refusals(read, name, options, message):
    with pytest.raises(InputError, match=message):
        read(sample(name), name, **options)


BODIES = [
    sample("error-body.txt"),
    "Forbidden\n",
    "error code: 1020",
    "Too many requests. Try again later.\n",
    '{"message": "Not Found", "errors": ["no such list"]}',
    "<h1>502 Bad Gateway</h1>\n<p>nginx</p>\n",
    "<!DOCTYPE html><title>Log in</title>",
    "",
]
OTHERS = {
    "words.txt": ({}, "alpha\nbeta\n"),
    "words.csv": ({"header": False}, "alpha\nbeta\n"),
    "pairs.csv": ({"header": False, "key": "1"}, "alpha,1\nbeta,2\n"),
    "typed.txt": ({"key_type": "domain"}, "a.example\n"),
    "words.json": ({}, '["alpha", "beta"]'),
}


@pytest.mark.parametrize("name", [*SAMPLES, *OTHERS])
def test_an_error_message_never_replaces_a_list(read, name):
    options, content = OTHERS.get(name) or (SAMPLES[name][0], sample(name))
    read(content, name, **options | {"skip_bad_rows": True})
    reading = read.table.reading
    for body in BODIES:
        with pytest.raises(InputError):
            read(body, name, reading)


def test_a_later_download_is_read_as_the_first_was(read):
    read(sample("not-comments.txt"), "l")
    assert len(read("# love you\nx, y\n".encode("utf-16"), "l.csv", read.table.reading)) == 2
    read(sample("networks.netset"), "l")
    assert read("192.0.2.1\n", "l", read.table.reading) == [{"network": "192.0.2.1"}]
    assert read.table.key_type == "ip"


def test_a_first_download_that_failed_is_doubted():
    with open_table(LISTS / "error-body.txt", TableOptions()) as table:
        assert "server's error message" in table.warnings[0]


def test_hosts_files(read):
    rows = read(
        "# Title: sample\n#\n127.0.0.1 localhost\n127.0.0.1 localhost.localdomain\n"
        "255.255.255.255 broadcasthost\n::1 localhost ip6-localhost ip6-loopback #[IPv6]\n"
        "fe80::1%lo0 localhost\nff02::2 ip6-allrouters\n0.0.0.0 0.0.0.0\n\n#<section>\n"
        "  0.0.0.0\ta.example  b_c.example\t#[Tracker]\n#0.0.0.0 off.example\n"
        "127.0.0.1 d.example#note\ufeff0.0.0.0 e.example\n",
        "HOSTS",
    )
    assert read.keys == ["a.example", "b_c.example", "d.example", "e.example"]
    assert rows[2] == {"domain": "d.example", "address": "127.0.0.1"}
    assert "4 comment line(s)" in read.notes
    assert not read.warnings
    read("0.0.0.0\ta.example\n0.0.0.0\tb.example\n", "l")
    assert read.keys == ["a.example", "b.example"]
    read("192.0.2.1 a.example\n192.0.2.2 b.example\n", "l")
    assert "if the addresses are" in read.warnings


def test_bad_rows_of_a_hosts_file(read):
    content = "0.0.0.0 a.example\n0.0.0.0 b.example\n0.0.0.0 bad..name c.example\n0.0.0.0\n"
    with pytest.raises(InputError, match=r"l, line 3: .*domain; .*--skip-bad-rows"):
        read(content, "l")
    read(content, "l", skip_bad_rows=True)
    assert read.keys == ["a.example", "b.example", "c.example"]
    assert "2 bad row(s), on lines 3, 4" in read.warnings


RULES = {
    "||a.example^$script,~third-party": "||a.example^",
    "||a.example^$3p,important": "||a.example^$important",
    "||a.example^$dnstype=AAAA": "||a.example^",
    "||a.example^|": "||a.example^",
    "||a.example/": "||a.example^",
    "||a.example$popup": "||a.example^",
    "||zip^": "||zip^",
    "||bücher.example^": "||bücher.example^",
    "||*.a.example^": "*.a.example",
    ".a.example^": "*.a.example",
    "|a.example^": "a.example",
    "://a.example^": "a.example",
    "a.example": "a.example",
    "0.0.0.0 a.example": "a.example",
    "@@||a.example^|": "@@||a.example^",
    "@@||a.example^$important": "@@||a.example^$important",
    **dict.fromkeys(
        [
            *["||a.example/ads", "||ads*.example^", "||ads.", "||ads", "/ad[0-9]/", "-ad.gif"],
            *["##.ad", "###ad", "a.example#@#.ad", "a.example#?#div", "a.example##+js(x)"],
            *["||a.example^$badfilter", "||a.example^$domain=b.example", "||a.example:8080^"],
            *["||a.example^$client=192.0.2.1", "||a.example^$csp=x", "||a.example^$removeparam"],
            *["||a.example^$denyallow=b.example", "||a.example^$dnsrewrite=192.0.2.1"],
            *["@@||a.example^$script", "@@||a.example^$generichide", "@@|a.example^"],
        ]
    ),
}


def test_adblock_rules(read):
    rows = read("[Adblock Plus 2.0]\n! Title: x\n!#if x\n# y\n#####\n" + "\n".join(RULES), "l")
    assert rows == [{"domain": key, "rule": rule} for rule, key in RULES.items() if key]
    assert f"left out {len(RULES) - len(rows)} rule(s)" in read.warnings
    assert "5 comment line(s)" in read.notes
    read("!\n||a.example^\n||b.example^\n", "l")
    assert (read.table.format, read.warnings) == ("adblock", "")


def test_networks_keep_their_remarks(read):
    rows = read(
        "; DROP list\n; Expires: Fri, 2 Jan\n192.0.2.0/24 ; SBL1\n198.51.100.0/255.255.255.0\n"
        "203.0.113.1 - 203.0.113.9\t# scans\n; EOF\n",
        "drop.txt",
    )
    assert rows == [
        {"network": "192.0.2.0/24", "remark": "SBL1"},
        {"network": "198.51.100.0/255.255.255.0"},
        {"network": "203.0.113.1 - 203.0.113.9", "remark": "scans"},
    ]
    assert (read.table.key_type, read.warnings) == ("ip", "")
    read("; DROP list\n192.0.2.0/24 ; SBL1\n; EOF\n", "l", header=False, key="1", key_type="ip")
    assert read.keys == ["192.0.2.0/24 "]
    read("192.0.2.0/24 ; SBL1\n198.51.100.0/24 ; SBL2\n", "l")
    assert read.table.format == "networks"
    with pytest.raises(InputError, match="line 1"):
        read("192.0.2.0 192.0.2.255\n", "l", key_type="ip")


def test_one_network_anywhere_makes_addresses_a_list_of_networks(read):
    addresses = "# 2026-01-02, from https://a.example/\n" + "192.0.2.1\n" * (BLOCK_BYTES // 9)
    read(addresses, "l")
    assert (read.table.format, read.table.key_type) == ("list", "text")
    assert "--key-type ip" in read.notes
    read(addresses + "198.51.100.0/24", "l")
    assert read.table.key_type == "ip"
