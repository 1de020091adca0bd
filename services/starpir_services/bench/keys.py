"""What matching by range or by parent domain costs, against a text lookup in the same rows."""

import ipaddress
import random
import string
from collections.abc import Iterator
from dataclasses import dataclass

from starpir import limits
from starpir_services.bench.measure import Line, require
from starpir_services.bench.relay import metered_client
from starpir_services.bench.workbench import Workbench
from starpir_services.cluster.local import LocalCluster

_RANGES_PER_GIB = 400_000
_DOMAINS_PER_GIB = 1_000_000
_COUNTRIES = ("US", "CN", "JP", "DE", "GB", "KR", "BR", "FR", "IN", "NL")
_SUFFIXES = {"com": 50, "net": 8, "org": 6, "xyz": 9, "top": 7, "ru": 6, "de": 5, "info": 3}
_SUFFIXES |= {"co.uk": 3, "com.br": 3}
# Domains whose customers each get a name below them, with their shares of such names.
_HOSTS = {"pages.example": 40, "blogs.example": 25, "dyndns.example": 15, "sites.co.example": 10}
_HOSTS |= {"s3.eu-west.cloud.example": 6, "web.core.z13.storage.example": 4}

Row = dict[str, str]


@dataclass(frozen=True)
class _List:
    """`inside` is listed by the first row, without being its key."""

    name: str
    rows: list[Row]
    inside: str
    key_type: str
    key_end: str | None = None


def run(bench: Workbench) -> Iterator[Line]:
    with LocalCluster() as cluster:
        yield from _compare(cluster, _ranges(_RANGES_PER_GIB * bench.size // limits.GIB))
        yield from _compare(cluster, _domains(_DOMAINS_PER_GIB * bench.size // limits.GIB))


def _compare(cluster: LocalCluster, listed: _List) -> Iterator[Line]:
    first = listed.rows[0]
    with cluster.publisher() as publisher:
        text = publisher.publish(listed.rows, "text", key="key", key_type="text")
        typed = publisher.publish(
            listed.rows,
            "typed",
            key="key",
            key_type=listed.key_type,
            key_end=listed.key_end,
            subdomains=listed.key_type == "domain",
        )
    moved = {}
    for name, key in (("text", first["key"]), ("typed", listed.inside)):
        with metered_client(cluster.client_config.parent) as (client, meter):
            # Handshakes are the same for both, and would hide the difference.
            client.dataset(name).lookup(key, audit=True)
            before = meter.bytes
            require(first in client.dataset(name).lookup(key, audit=True), "lookup")
            moved[name] = meter.bytes - before
    details = {"probes": typed.info.probes, "buckets": typed.info.slots}
    details |= {"bucket_bytes": typed.info.slot_bytes, "text_bucket_bytes": text.info.slot_bytes}
    label, baseline = f"{len(listed.rows):,} {listed.name}", "text keys"
    yield Line(
        f"lookup in {label}, on the wire",
        moved["typed"],
        baseline,
        moved["text"],
        "B",
        "<=",
        6,
        details,
    )
    yield Line(f"a share of {label}", typed.share_bytes, baseline, text.share_bytes, "B", "<=", 2)


def _ranges(count: int) -> _List:
    """As in a registry: allocations of very uneven size, some of them cut into many small parts.

    A third of the parts are not networks, and some have parts of their own.
    """
    rng = random.Random(count)
    rows: list[Row] = []

    def add(first: int, size: int, parts: int) -> None:
        start, end = (str(ipaddress.IPv4Address(each)) for each in (first, first + size - 1))
        rows.append({"key": start, "last": end, "country": rng.choice(_COUNTRIES)})
        at, largest = first, (size // max(parts, 1)).bit_length()
        for _ in range(parts):
            part = 1 << max(largest - rng.choice((0, 1, 1, 2, 2, 3, 5)), 0)
            if rng.random() < 1 / 3:
                part = rng.randint(part // 2 + 1, part)
            else:
                at += -at % part
            if at + part > first + size or part == size:
                break
            add(at, part, rng.randint(1, 6) if part >= 16 and rng.random() < 0.1 else 0)
            at += part

    lengths = {8: 0.02, 10: 0.1, 12: 0.5, 14: 1.5, 16: 8, 18: 5, 19: 8, 20: 10, 22: 32, 24: 35}
    add(1 << 24, 1 << 24, 0)
    at = 2 << 24
    while len(rows) < count:
        size = 1 << 32 - rng.choices(list(lengths), list(lengths.values()))[0]
        at += -at % size
        if at + size > 224 << 24:
            at = 2 << 24
        add(at, size, min(int(rng.paretovariate(0.7)) - 1, size // 4, 2000))
        at += size
    return _List("IPv4 ranges", rows[:count], "1.2.3.4", "ip", "last")


def _domains(count: int) -> _List:
    """As in a blocklist: registered names, hosting domains' customers, and trackers' many hosts."""
    rng = random.Random(count)

    def word() -> str:
        return "".join(rng.choices(string.ascii_lowercase, k=rng.randint(4, 14)))

    def registered() -> str:
        return f"{word()}.{rng.choices(list(_SUFFIXES), list(_SUFFIXES.values()))[0]}"

    names = [registered()]
    trackers = [registered() for _ in range(count // 100 + 1)]
    while len(names) < count:
        kind = rng.random()
        if kind < 0.55:
            names.append(registered())
        elif kind < 0.7:
            names.append(f"{word()}.{rng.choices(list(_HOSTS), list(_HOSTS.values()))[0]}")
        elif kind < 0.85:
            names.append(f"{rng.choice(('www', 'ads', 'cdn', word()))}.{rng.choice(names)}")
        else:
            # The few largest trackers have most of the hosts.
            tracker = trackers[int(len(trackers) ** rng.random()) - 1]
            depth = rng.choices((1, 2, 3, 4, 6), (70, 22, 6, 1.5, 0.5))[0]
            parents = rng.choices(("eu", "us", "edge", "metrics", "prod"), k=depth - 1)
            names.append(".".join([word(), *parents, tracker]))
    rows = [{"key": name} for name in names]
    return _List("domains with subdomains", rows, f"a.b.{names[0]}", "domain")
