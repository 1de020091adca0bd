"""Keys, buckets and rows."""

import unicodedata
from collections.abc import Iterator, Sequence
from typing import Any

from starpir.formats import bucket
from starpir.formats.keys.text import normalise
from vectors.common import SALT, Json, bad, good, of


def key_cases() -> Iterator[Json]:
    for name, key, exact, folded in [
        ("spaces", " \t00D0 EF\r\n", "00D0 EF", "00d0 ef"),
        ("Unicode spaces", "\x85\xa0\u2003A\u2028\u3000", "A", "a"),
        ("not spaces", "\ufeffA\x1c", "\ufeffA\x1c", "\ufeffa\x1c"),
        ("a zero-width space", "\u200bA", "\u200bA", "\u200ba"),
        ("only spaces", " \n", "", ""),
        ("an accent", "E\u0301", "\xc9", "\xe9"),
        ("not NFKC", "\uff21\xb2", "\uff21\xb2", "\uff41\xb2"),
        ("sharp s", "Ma\xdfe \u1e9e", "Ma\xdfe \u1e9e", "masse ss"),
        ("final sigma", "ΟΔΟΣ οδος", "ΟΔΟΣ οδος", "οδοσ οδοσ"),
        ("dotless and dotted i", "I\u0131\u0130", "I\u0131\u0130", "i\u0131i\u0307"),
        ("Cherokee", "\u13a0\uab70\u13f8", "\u13a0\uab70\u13f8", "\u13a0\u13a0\u13f0"),
        ("Georgian", "\u1c90\u10d0", "\u1c90\u10d0", "\u10d0\u10d0"),
        ("a ligature", "\ufb03", "\ufb03", "ffi"),
        ("Kelvin", "\u212a", "K", "k"),
        ("NFD before folding", "\u1fb3\u0323", "\u1fb3\u0323", "\u03b1\u0323\u03b9"),
        ("Deseret", "\U00010400", "\U00010400", "\U00010428"),
    ]:
        yield good(name, {"exact": exact, "ignoring_case": folded}, key=key)
    # Every Python has the data of Unicode 3.2, so this case is the same under all of them.
    old = (c for c in map(chr, range(0x20000)) if unicodedata.ucd_3_2_0.category(c) != "Cn")
    key = " ".join(c for c in old if c.casefold() != c)
    expect = {"exact": normalise(key, False), "ignoring_case": normalise(key, True)}
    yield good("all that folds in Unicode 3.2", expect, key=key)


def bucket_cases() -> Iterator[Json]:
    for key in ("", "00D0EF", "\xe9\U0001f600"):
        for slots in (1, 1000, 2**24 - 1):
            index = bucket.index(bucket.hasher(SALT)(key.encode()), slots)
            yield good(f"{key!a} among {slots}", index, salt=SALT, key=key, slots=slots)


def row_cases() -> Iterator[Json]:
    cells: list[list[str | None]] = [["1", "\ufeff\xe9\n", ""], ["2", None, "x"], ["3"]]
    rows = [{"id": "1", "a": "\ufeff\xe9\n", "b": ""}, {"id": "2", "b": "x"}, {"id": "3"}]
    content = bucket.pack(map(bucket.pack_row, cells))
    yield good("empty, absent and missing cells", rows, content=content)
    yield good("an empty bucket", [], content=b"")
    yield bad("a cut entry", "length", content=content[:-1])
    yield bad("a cut length", "length", content=content + bytes(3))
    yield bad("too many cells", "malformed", content=bucket.pack([b"1\xff2\xff3\xff4"]))
    yield bad("not UTF-8", "malformed", content=bucket.pack([b"1\xff\xfe\xfe"]))


# For each type: a label, and the spellings that give it. None stands for an invalid key.
SPELLINGS: dict[str, dict[str | None, list[str]]] = {
    "hex": {
        "00005e": [
            "00005E",
            " 0x00005e\n",
            "0X00005E",
            "00:00:5E",
            "00-00-5e",
            "0000.5e",
            "00 00 5e",
        ],
        "5e": ["5E"],
        None: ["", "0x", ":", "5g", "5e0x", "\uff15e", "5\te"],
    },
    "phone": {
        "12025550143": [
            "12025550143",
            "+1 (202) 555-0143",
            "001.202.555.0143",
            "(+1) 202/555\u20130143",
            "TEL:+1-202-555-0143",
            "\u202a+1\xa0202\u2011555\u22120143\u202c",
            "\uff0b\uff11\uff12\uff10\uff12 555 0143",
            "+\u0661\u0662\u0660\u0662 555 0143",
        ],
        "442079460958": ["+44 (0)20 7946 0958"],
        "2025550143": ["202 555 0143"],
        None: [
            *("", "12", "+", "1" * 16, "020 7946 0958", "(0)20 7946 0958", "+0012025550143"),
            *("1+2025550143", "+1202555*", "+1 202 555 0143 x12", "1.20256E+10", "12025550143.0"),
        ],
    },
    "url": {
        "https://worse.example/": [
            "https://worse.example",
            "HTTPS://Worse.example.:443/#top",
            "https://w%6Frse.example:/a/..",
            "https://@worse.example:0443/%2e/../",
        ],
        "http://xn--bcher-kva.example:443/~a//%C3%BC%2F%20%25/?Q=%7C/../": [
            "http://b\xfccher.example:443/%7ea/./x/..//\xfc%2f %/.?Q=|/../#?"
        ],
        "ftp://Ann:%40%20@192.0.2.1/?": ["ftp://Ann:%40 @192.0.2.1:21?"],
        "wss://[20010db8000000000000000000000001]:0/": ["wss://[2001:DB8::1]:00"],
        None: [
            *("", "bad.example/login", "bad.example:80/", "mailto:a@bad.example", "https:///a"),
            *("https://a b/", "https://a:b/", "https://[::g]/", "https://%ff/", "1a://bad.example"),
        ],
    },
    "domain": {
        "ads.example": ["ADS.example.", " ads.example\t", "\uff41ds\u3002exam\xadple"],
        "xn--mll-hoa.example": ["m\xfcll.example", "MU\u0308LL.example", "XN--MLL-HOA.example"],
        "xn--fa-hia.example": ["fa\xdf.example"],
        "xn--ls8h.example": ["\U0001f4a9.example"],
        "xn--_-eha.xn--a.example": ["_\xfc.xn--a.example"],
        "_dmarc.-a--b-.example": ["_dmarc.-a--b-.example"],
        ".".join(["a" * 63] * 3 + ["a" * 61]): [".".join(["a" * 63] * 3 + ["a" * 61, ""])],
        None: [
            *("", ".", "a..example", "a.example..", ".a.example", "*.a.example", "a b.example"),
            *("a.example:80", "https://a.example", "a" * 64, ".".join(["a" * 63] * 3 + ["a" * 62])),
            *("\u0301a.example", "xn--\xfc.example", "\ufffd.example", "\xfc/.example"),
        ],
    },
    "ip": {
        "4/32/c0000209": [
            *("192.0.2.9", "192.000.002.009", "192.0.2.9/32", "192.0.2.9 - 192.0.2.20"),
            *("::ffff:192.0.2.9", "::FFFF:c000:209", "[::ffff:192.000.2.9]"),
        ],
        "4/32/c0000200": ["192.0.2.9/24", "192.0.2.9/255.255.255.0", "::ffff:192.0.2.9/120"],
        "6/128/20010db8000000000000000000000001": [
            *("2001:db8::1", "2001:0DB8:0:0:0:0:0:0001", "[2001:db8::1]", "2001:db8::1%eth0"),
            "2001:db8::0.0.0.1",
        ],
        "6/128/0": ["::", "::/8", "::/80"],
        None: [
            *("", "3221225993", "192.0.2", "192.0.2.256", "192.0.2.9:80", "192.0.2.9/33"),
            *("192.0.2.9/", "192.0.2.9/255.0.255.0", "::1/255.0.0.0", "::1/129", "1::2::3"),
            *("192.0.2.9-192.0.2.8", "192.0.2.9-::1", "::1.2.3", "[192.0.2.9]", "1:2:3:4:5:6:7"),
            "\u0661.0.2.9",
        ],
    },
}
FINEST: dict[str, list[list[int]]] = {"domain": [[0]], "ip": [[32], [128]]}


def spelling_cases() -> Iterator[Json]:
    for key_type, labels in SPELLINGS.items():
        for label, keys in labels.items():
            for key in keys:
                name = f"{key_type} {key[:40]!a}"
                given = {"key_type": key_type, "levels": FINEST.get(key_type, []), "key": key}
                yield good(name, label, **given) if label else bad(name, "invalid", **given)


def lookup_cases() -> Iterator[Json]:
    """Each table gives its rows with their labels, and each key its labels and rows."""
    domains: Json = {"key_type": "domain", "levels": [[0, 2, 3]]}
    names = [
        (["ads.example"], "ads.example"),
        ([".dot.example"], "dot.example"),
        (["*.wild.example"], "wild.example"),
        (["||a.dot.example^"], "a.dot.example"),
        (["@@||fine.a.dot.example^"], "a.dot.example"),
        (["bad.fine.a.dot.example"], "bad.fine.a.dot.example"),
        (["||sure.example^$important"], "sure.example"),
        (["@@||a.sure.example^"], "a.sure.example"),
        (["@@||b.sure.example^$important"], "b.sure.example"),
        (["ADS.example."], "ads.example"),
        (["a.dot.example"], "a.dot.example"),
    ]
    yield from lookups(domains, names, [
        ("ads.example", ["ads.example", "", ""], [0, 9]),
        ("www.ads.example", ["www.ads.example", "ads.example", ""], []),
        ("example", ["example", "", ""], []),
        ("dot.example", ["dot.example", "", ""], [1]),
        ("adot.example", ["adot.example", "", ""], []),
        ("a.dot.example", ["a.dot.example", "dot.example", ""], [10, 3, 1]),
        ("x.y.a.dot.example", ["x.y.a.dot.example", "dot.example", "a.dot.example"], [3, 1]),
        ("x.fine.a.dot.example", ["x.fine.a.dot.example", "dot.example", "a.dot.example"], []),
        ("bad.fine.a.dot.example", ["bad.fine.a.dot.example", "dot.example", "a.dot.example"], [5]),
        ("wild.example", ["wild.example", "", ""], []),
        ("a.wild.example", ["a.wild.example", "wild.example", ""], [2]),
        ("a.sure.example", ["a.sure.example", "sure.example", ""], [6]),
        ("b.sure.example", ["b.sure.example", "sure.example", ""], []),
        ("not a name", ["", "", ""], None),
    ])  # fmt: skip
    below = domains | {"levels": [[2]], "subdomains": True}
    yield from lookups(below, names[:1], [("www.ads.example", ["ads.example"], [0])])

    addresses: Json = {"key_type": "ip", "levels": [[8, 24], [32]], "end_column": 1}
    ranges = [
        (["192.0.0.0/10"], "4/8/c0"),
        (["192.0.2.250", "192.0.3.5"], "4/24/c00002", "4/24/c00003"),
        (["3221225984", "3221226239"], "4/24/c00002"),
        (["281473902969353", ""], "4/24/c00002"),
        (["2001:db8::/32"], "6/32/20010db8"),
        (["2001:db8:ffff::1-2001:db8:ffff::9"], "6/32/20010db8"),
    ]
    yield from lookups(addresses, ranges, [
        ("192.0.2.9", ["4/8/c0", "4/24/c00002"], [3, 2, 0]),
        ("192.0.2.255", ["4/8/c0", "4/24/c00002"], [1, 2, 0]),
        ("::ffff:192.0.3.5", ["4/8/c0", "4/24/c00003"], [1, 0]),
        ("192.0.3.6", ["4/8/c0", "4/24/c00003"], [0]),
        ("192.0.2.0/23", ["4/8/c0", "4/24/c00002"], [0]),
        ("192.64.0.0", ["4/8/c0", "4/24/c04000"], []),
        ("2001:db8:ffff::1", ["6/32/20010db8", ""], [5, 4]),
        ("::c000:209", ["6/32/0", ""], []),
        ("192.0.2", ["", ""], None),
    ])  # fmt: skip


def lookups(
    table: Json,
    rows: Sequence[tuple[Any, ...]],
    keys: list[tuple[str, list[str], list[int] | None]],
) -> Iterator[Json]:
    content = bucket.pack(
        bucket.second_copy(bucket.pack_row(cells)) if copy else bucket.pack_row(cells)
        for cells, *labels in rows
        for copy in range(len(labels))
    )
    for key, labels, found in keys:
        matches = None if found is None else [rows[at][0] for at in found]
        expect = {"labels": labels, "rows": matches}
        yield good(f"{key} at {table['levels']}", expect, **table, content=content, key=key)


def documents() -> dict[str, Json]:
    return {
        "keys": of(key_cases(), "Expect the key normalised without and with ignore_case."),
        "spellings": of(spelling_cases(), "Expect the one label that the key is sought under."),
        "lookups": of(
            lookup_cases(),
            "The table has one bucket, with this content. Expect the labels sought and the cells "
            "of the rows found, or null for an invalid key.",
            columns=["key", "end"],
        ),
        "buckets": of(bucket_cases(), "Expect the slot of a key that is normalised already."),
        "rows": of(row_cases(), "Expect every row of the bucket.", columns=["id", "a", "b"]),
    }
