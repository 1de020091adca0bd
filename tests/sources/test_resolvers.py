"""Blocklists in the syntax of dnsmasq, Unbound and response policy zones."""

import pytest

from starpir.errors import InputError

DNSMASQ = {
    "address=/a.example/0.0.0.0": [".a.example"],
    "address=/a.example/#": [".a.example"],
    "address=/a.example/:: # remark": [".a.example"],
    "address=/.a.example/": [".a.example"],
    "address = /a.example/b.example/127.0.0.1": [".a.example", ".b.example"],
    "server=/a.example/": [".a.example"],
    "local=/zip/": [".zip"],
    "local=/*.a.example/": ["*.a.example"],
    "server=/a.example/#": ["@@||a.example^"],
    "address=/a.example/*b.example/": [".a.example", None],
    "server=/*.a.example/#": [None],
    "address=/#/0.0.0.0": [None],
    "server=//": [None],
    "server=192.0.2.1": [None],
    "no-resolv": [None],
}
UNBOUND = {
    "server:": [],
    'local-zone: "a.example." always_nxdomain': [".a.example."],
    "\tlocal-zone: a.example refuse # remark": [".a.example"],
    'local-zone:"a.example" always_null#remark': [".a.example"],
    "server: local-zone: 'a.example' static": [".a.example"],
    'local-zone: "a.example" redirect local-data: "a.example A ::"': [".a.example", "a.example"],
    "local-data: 'a.example. 60 IN TXT \"no\"'": ["a.example."],
    'local-zone: "a.example" always_transparent': ["@@||a.example^"],
    'local-zone: "a.example" transparent': [None],
    'local-zone: "." refuse': [None],
    'local-zone: "*.a.example" refuse': [None],
    "verbosity: 1": [None],
}
RPZ = {
    "$TTL 2h": [],
    "@ IN SOA localhost. (": [],
    "  root.localhost.": [],
    "  1 ; serial": [],
    "  6h 1h 1w 2h )": [],
    "  IN NS localhost.": [],
    "a.example CNAME .": ["a.example"],
    "*.a.example\t300\tIN\tCNAME\t*.;remark": ["*.a.example"],
    "B.example in 1h cname rpz-drop. ; remark": ["b.example"],
    "c.example A 0.0.0.0": ["c.example"],
    "  300 IN AAAA ::": [],
    "  IN AAAA ::": [],
    "d.example CNAME garden.example.": ["d.example"],
    "163.example CNAME .": ["163.example"],
    "in CNAME .": ["in"],
    "mx CNAME .": ["mx"],
    "ok.a.example CNAME rpz-passthru.": [],
    "*.ok.a.example CNAME rpz-passthru.": ["@@||ok.a.example^"],
    "alone.a.example CNAME rpz-passthru.": [None],
    "self.a.example CNAME self.a.example.": [None],
    "24.0.2.0.192.rpz-ip CNAME .": [None],
    "ns.example.rpz-nsdname CNAME .": [None],
    "* CNAME .": [None],
    "$GENERATE 1-9 a$.example CNAME .": [None],
}


@pytest.mark.parametrize(
    ("kind", "mark", "lines"),
    [("dnsmasq", "#", DNSMASQ), ("unbound", "#", UNBOUND), ("rpz", ";", RPZ)],
    ids=["dnsmasq", "unbound", "rpz"],
)
def test_rules(read, kind, mark, lines):
    cells = [cell for each in lines.values() for cell in each]
    text = "\n".join([f"{mark} Title, by a list", f"{mark}{list(lines)[6]}", *lines])
    for name, content in [("l", text), ("l.csv", text.replace("\n", "\r\n").encode("utf-16"))]:
        read(content, name)
        assert (read.table.format, read.table.key_type) == (kind, "domain")
        assert read.keys == list(filter(None, cells))
        assert [each.split(" that")[0] for each in read.table.warnings] == [
            f"left out {cells.count(None)} rule(s)"
        ]
        assert "2 comment line(s)" in read.notes
    with pytest.raises(InputError):
        read("404: Not Found", "l", read.table.reading)


def test_a_row_has_the_rule_for_its_own_name(read):
    assert read("server=/a.example/b.example/192.0.2.1#53\n", "l") == [
        {"domain": f".{name}", "rule": f"server=/{name}/192.0.2.1#53"}
        for name in ("a.example", "b.example")
    ]
    assert "2 rule(s) such as" in read.warnings and "let their domain resolve" in read.warnings


@pytest.mark.parametrize(
    "zone",
    [
        "a.example CNAME .",
        "a.example IN A 192.0.2.1",
        "$ORIGIN rpz.test.\n@ SOA ns host 1 1 1 1 1\n@ TXT x\na.example CNAME .",
        "$ORIGIN rpz.test.\na.example.RPZ.test. CNAME .",
        "rpz.test. 60 IN SOA ns. host. 1 1 1 1 1\na.example.rpz.test. 60 IN CNAME .",
        "rpz.test. SOA ns. host. 1 1 1 1 1\na.example CNAME .",
        "$ORIGIN .\nrpz.test SOA ns. host. (\n1\n1\n1 1 1)\n$ORIGIN example.rpz.test.\na CNAME .",
        "@ SOA ns. host. 1 1 1 1 1\n$ORIGIN a.example\n@ CNAME .",
    ],
)
def test_the_name_of_the_zone_is_no_part_of_a_key(read, zone):
    read(zone, "l")
    assert (read.keys, read.warnings) == (["a.example"], "")


def test_a_zone_that_does_not_say_its_name(read):
    read("a.example.rpz.test. CNAME .\n", "l")
    assert read.keys == ["a.example.rpz.test"] and "$ORIGIN" in read.warnings
    read("@ SOA ns. host. 1 1 1 1 1\n$ORIGIN rpz.test.\na.example CNAME .\n", "l")
    assert read.keys == ["a.example"] and "taken for the zone's own name" in read.warnings


@pytest.mark.parametrize(
    "content",
    [
        "local=/a.example/\nconf-file=more.conf",
        'local-zone: "a.example" refuse\ninclude: "more.conf"',
        "a.example CNAME .\n$INCLUDE more.zone",
    ],
)
def test_a_list_that_goes_on_in_another_file_is_refused(read, content):
    with pytest.raises(InputError, match=r"line 2: .*another file; put that file's lines"):
        read(content, "l")


@pytest.mark.parametrize(
    "content",
    [
        "$ORIGIN a.example.\n@ SOA ns host 1 1 1 1 1\nwww A 192.0.2.1\nftp CNAME www\n",
        "plan A failed\nbuy a.example a gift\nb.example a shop\n",
        "hunter2\nlocal=/x/\nletmein\n",
    ],
)
def test_other_text_stays_a_list(read, content):
    read(content, "l")
    assert (read.keys, read.table.key_type) == (content.splitlines(), "text")
