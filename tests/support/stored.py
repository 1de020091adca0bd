"""The cluster that the frozen samples in tests/compatibility come from."""

import hashlib
import shutil
from unittest import mock

from starpir.scheme.params import Params
from starpir_services.cluster import trial
from starpir_services.runtime.keys import Secret

PARAMS = Params(3, 2, 1, 0, 0)

_DOMAINS = ["ads.example", "@@||fine.ads.example^", "*.wild.example", "b\u00fccher.example"]
_DOMAINS += ["a.b.c.deep.example", "x.ads.example"]
_RANGES = [
    ("10.0.0.0", "10.255.255.255"),
    ("10.1.0.0", "10.1.0.255"),
    ("192.0.2.200", "192.0.3.7"),
    ("198.51.100.7", "198.51.100.7"),
    ("2001:db8::", "2001:db8::ffff"),
]
# The tables of format 2: their rows, their options, and the rows that some keys find.
TYPED = {
    "domains": (
        [{"key": name} for name in _DOMAINS],
        {"key_type": "domain", "subdomains": True},
        {
            "ADS.example.": [0],
            "y.x.ads.example": [5, 0],
            "x.fine.ads.example": [],
            "wild.example": [],
            "a.wild.example": [2],
            "xn--bcher-kva.example": [3],
            "z.a.b.c.deep.example": [4],
            "b.c.deep.example": [],
        },
    ),
    "ranges": (
        [{"key": first, "last": last} for first, last in _RANGES],
        {"key_type": "ip", "key_end": "last"},
        {
            "10.1.0.9": [1, 0],
            "10.2.0.0/16": [0],
            "192.0.2.199": [],
            "192.0.2.200": [2],
            "192.0.3.7": [2],
            "::ffff:198.51.100.7": [3],
            "2001:DB8::1": [4],
            "2001:db8::1:0": [],
        },
    ),
}


_FILES = {name: name.encode() * 30 for name in ("a", "b", "c", "d")}
_ROWS = [{"key": f"host{at}.example", "v": "x" * at} for at in range(40)]
_PUT_ROWS = [{"key": "*.wild.example", "note": "new"}, {"key": "host2.example", "v": "y"}]
# The datasets of format 3: a source, its options, the updates, and what is then held. After these
# updates each had one more, which was rolled back.
UPDATED = {
    "files": (
        _FILES,
        {},
        [{"put": {"b": b"second"}}, {"put": {"b": b"third"}, "remove": ["a"]}],
        {"b": b"third", "c": _FILES["c"], "d": _FILES["d"]},
    ),
    "domains": (
        _ROWS,
        {"key": "key", "key_type": "domain"},
        [{"put": _PUT_ROWS}, {"remove": ["host1.example"]}],
        {
            "a.wild.example": _PUT_ROWS[:1],
            "host1.example": [],
            "host2.example": _PUT_ROWS[1:],
            **{row["key"]: [row] for row in _ROWS[3:]},
        },
    ),
}


def known_secret(kind):
    return kind(hashlib.sha256(kind.__name__.encode()).digest())


def init(folder, port):
    """Writes a cluster whose two secrets are the SHA-256 of their class names."""
    with mock.patch.object(Secret, "generate", classmethod(known_secret)):
        trial.init(folder, PARAMS, port)


def copy_shares(source, target):
    for node in range(1, PARAMS.n + 1):
        for kept in ("manifests", "shares"):
            part = f"node-{node}/data/{kept}"
            shutil.copytree(source / part, target / part, dirs_exist_ok=True)
