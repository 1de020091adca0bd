"""The lines of tests/lists/README.md, for every client's tests."""

from dataclasses import dataclass, field
from pathlib import Path

FOLDER = Path(__file__).parents[1] / "lists"


@dataclass(frozen=True)
class Case:
    """`found` gives, for each key, a text that each of its rows holds in some cell, in order.

    `says` are patterns for what `publish` writes to standard error, and `warns` is whether any of
    that is a warning, or None if either will do. With a `code` other than 0, nothing is
    published.
    """

    file: str
    options: str = ""
    found: dict[str, list[str]] = field(default_factory=dict)
    absent: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    says: tuple[str, ...] = ()
    warns: bool | None = False
    code: int = 0

    def __str__(self):
        return f"{self.file} {self.options}".strip()

    @property
    def arguments(self):
        """Those of `starpir publish`, less the dataset's name."""
        return [str(FOLDER / self.file), *self.options.split()]

    @property
    def keys(self):
        return [*self.found, *self.absent]

    def check(self, results):
        """`results` is what a client gives for `keys`, in the form of `lookup --json`."""
        expected = self.found | {key: [] for key in self.absent}
        assert results.keys() == expected.keys()
        for key, texts in expected.items():
            assert len(results[key]) == len(texts), key
            for text, row in zip(texts, results[key], strict=True):
                assert text in row.values(), key
                assert not self.columns or tuple(row) == self.columns


def _each(text, *keys):
    return {key: [text] for key in keys}


def _as_written(*keys):
    return {key: [key] for key in keys}


_COUNTS = {
    "B58690C8D60B499E8B775B3E94CD5542F4060A65": "4",
    "F37D5B6CA934360CDB763A966B93F24AA12F7682": "12",
    "6A7DB70393CEC52987CB35BF7988771AF70C9A7E": "1",
}

CASES = [
    Case(
        "hosts.txt",
        found=_each("ads.example", "ads.example", "ADS.example.") | _as_written("track.example"),
        absent=("localhost", "www.ads.example"),
    ),
    Case(
        "hosts.txt",
        "--subdomains",
        _each("ads.example", "www.ads.example"),
        ("badads.example", "example"),
    ),
    Case("comments.txt", found=_as_written("track.example"), absent=("# sample list",)),
    Case("not-comments.txt", found=_as_written("#sunday", "#tea", "pass#word", "open # sesame")),
    Case(
        "adblock.txt",
        found=_each("||ads.example^", "ads.example", "a.b.ads.example")
        | _each("||track.example^$third-party", "track.example"),
        absent=("fine.ads.example", "x.fine.ads.example", "shop.example"),
        says=("left out 1 rule",),
        warns=None,
    ),
    Case(
        "hash-count.txt",
        found={key: [count] for each, count in _COUNTS.items() for key in (each, each.lower())},
    ),
    Case(
        "networks.netset",
        found=_each("192.0.2.0/24", "192.0.2.9", "192.0.2.0/24")
        | _as_written("198.51.100.7")
        | {"2001:0db8:ffff:0:0:0:0:1": ["2001:db8:ffff::1", "2001:db8::/32"]},
        absent=("192.0.3.0", "198.51.100.8"),
    ),
    Case(
        "ranges",
        "--no-header --key 1 --key-end 2 --key-type ip",
        _each("AA", "192.0.2.0", "192.0.2.255"),
        ("192.0.3.0",),
    ),
    Case(
        "domains.txt",
        "--key-type domain",
        _each("ads.example", "ADS.example")
        | _each("xn--bcher-kva.example", "b\u00fccher.example")
        | _each("m\u00fcll.example", "xn--mll-hoa.example")
        | _each(".dot.example", "dot.example", "a.dot.example")
        | _each("*.wild.example", "a.wild.example"),
        ("wild.example", "www.ads.example"),
    ),
    Case(
        "domains.txt",
        found=_as_written("ads.example", ".dot.example", "*.wild.example"),
        absent=("ADS.example", "a.dot.example"),
        says=("note: .*--key-type domain",),
    ),
    Case(
        "phones.csv",
        "--key number --key-type phone",
        _each("sales calls", "12025550143", "+1 (202) 555-0143", "0012025550143"),
        ("2025550143",),
    ),
    Case(
        "hex.csv",
        "--key mac --key-type hex",
        _each("Sample Org", "00005e", "00:00:5E", "0x00005E"),
        ("5E",),
    ),
    Case(
        "urls.csv",
        "--key-type url",
        _each("https://worse.example", "HTTPS://Worse.example:443/#top"),
        ("https://bad.example/Login",),
    ),
    Case("ctrl-z.csv", "--no-header --key 2", _as_written("ACME SAMPLE LTD")),
    Case(
        "commented.csv",
        "--key sha1",
        _each("sample one", "aa11"),
        columns=("seen", "sha1", "reason"),
    ),
    Case("wrapped.json", "--key id", _each("one", "X-1")),
    Case("metadata-last.json", "--key cidr", says=("line 3", "--skip-bad-rows"), code=2),
    Case(
        "metadata-last.json",
        "--key cidr --skip-bad-rows",
        {"192.0.2.0/24": ["R1"], "198.51.100.0/24": ["R2"]},
        says=(": 2 rows", r"left out 1 bad row.*line 3"),
        warns=True,
    ),
    Case(
        "no-header.csv",
        "--key first.example",
        _as_written("second.example"),
        says=("warning: .*looks like data",),
        warns=True,
    ),
    Case("two-keys.csv", "--key id,year", says=("one key column",), code=2),
    Case("two-keys.csv", "--key id --key year", says=("one key column",), code=2),
    Case("only-comments.txt", says=("no rows",), code=2),
]
PUBLISHED = [case for case in CASES if not case.code]
