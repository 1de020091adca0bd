"""Published tables against plain searches, over rows that overlap."""

import csv
import ipaddress
import random

import pytest

from starpir import InputError, InvalidKeyError
from starpir_services.publisher import levels

PARTS = ["a", "b", "ab", "x_y"]


def random_name(chance, deepest):
    return ".".join(chance.choices(PARTS, k=chance.randint(1, deepest)))


def suffix_search(rows, name, subdomains):
    """Walks from the name to its root, and stops at the first exception."""
    found, parts = [], name.split(".")
    for cut in range(len(parts)):
        suffix = ".".join(parts[cut:])
        if any(row["rule"] == f"@@||{suffix}^" for row in rows):
            break
        covering = [f".{suffix}", f"||{suffix}^", *[f"*.{suffix}"] * (cut > 0)]
        if subdomains:
            covering.append(suffix)
        elif not cut:
            found += [row for row in rows if row["rule"] == suffix]
        found += [row for row in rows if row["rule"] in covering]
    return found


@pytest.mark.parametrize(
    ("seed", "subdomains", "sealed"), [(0, False, False), (1, True, False), (2, False, True)]
)
def test_domains_agree_with_a_suffix_search(grid, seed, subdomains, sealed):
    chance = random.Random(seed)
    forms = ["{}", "{}", ".{}", "*.{}", "||{}^"]
    rules = [chance.choice(forms).format(random_name(chance, 7)) for _ in range(300)]
    rules += [f"@@||{random_name(chance, 3)}.a.b^" for _ in range(15)]
    rows = [{"rule": rule, "at": str(at)} for at, rule in enumerate(rules)]
    names = [random_name(chance, 8) for _ in range(40 if sealed else 300)]
    names += [rule.strip("@|^*.") for rule in rules[:: 20 if sealed else 2]]
    grid.publisher.publish(
        rows, "names", key="rule", key_type="domain", subdomains=subdomains, sealed=sealed
    )
    found = grid.new_client().dataset("names").lookup_many(names)
    assert found == {name: suffix_search(rows, name, subdomains) for name in names}
    assert any(len(each) > 2 for each in found.values())


def random_range(chance):
    kind, bits, base = chance.choice(
        [(ipaddress.IPv4Address, 32, 0xC0000000), (ipaddress.IPv6Address, 128, 0x20010DB8 << 96)]
    )
    first = base + chance.getrandbits(chance.choice([8, 12, 20, bits - 4]))
    if chance.random() < 0.5:
        network = ipaddress.ip_network((kind(first), bits - chance.randint(0, 22)), strict=False)
        return str(network), "", network[0], network[-1]
    last = first + chance.getrandbits(chance.randint(1, 18))
    spell = chance.choice([str, lambda address: str(int(address))])
    return spell(kind(first)), spell(kind(last)), kind(first), kind(last)


@pytest.mark.parametrize(("seed", "sealed"), [(0, False), (1, False), (2, True)])
def test_addresses_agree_with_ipaddress(grid, monkeypatch, tmp_path, seed, sealed):
    if seed:
        monkeypatch.setattr(levels, "_SAMPLE_ROWS", 64)
    chance = random.Random(seed)
    ranges = [random_range(chance) for _ in range(400)]
    rows = [{"from": each[0], "to": each[1], "at": str(at)} for at, each in enumerate(ranges)]
    edges = [edge + step for each in ranges for edge in each[2:] for step in (-1, 0, 1)]
    networks = [
        ipaddress.ip_network((edge, edge.max_prefixlen - chance.choice([0, 0, 0, 3])), strict=False)
        for edge in chance.sample(edges, 30 if sealed else 300)
    ]
    options = {"key": "from", "key_end": "to", "key_type": "ip", "sealed": sealed}
    grid.publisher.publish(rows, "ranges", **options)
    found = grid.new_client().dataset("ranges").lookup_many(map(str, networks))
    for network in networks:
        holding = [
            (int(last) - int(first), at)
            for at, (_, _, first, last) in enumerate(ranges)
            if first.version == network.version and first <= network[0] and network[-1] <= last
        ]
        assert found[str(network)] == [rows[at] for _, at in sorted(holding)]
    assert any(len(each) > 2 for each in found.values())

    # A range that is filed twice, and the fillers of a sealed table, are not exported.
    grid.publisher.export("ranges", tmp_path / "ranges.csv")
    with (tmp_path / "ranges.csv").open(newline="") as file:
        assert sorted(csv.DictReader(file), key=lambda row: int(row["at"])) == rows


def test_rare_deep_names_share_a_probe_and_a_hosting_domain_does_not(grid):
    names = [f"site{at}.example" for at in range(3000)]
    names += [f"{'deep.' * depth}site{depth}.example" for depth in range(1, 20)]

    def probes(more):
        rows = ({"name": name} for name in names + more)
        options = {"key": "name", "key_type": "domain", "subdomains": True, "dry_run": True}
        return grid.publisher.publish(rows, "deep", **options).info.probes

    assert probes([]) == 2
    assert probes([f"user{at}.pages.host.example" for at in range(3000)]) == 3


@pytest.mark.parametrize("sealed", [False, True])
@pytest.mark.parametrize(
    ("key_type", "listed", "keys"),
    [
        (
            "domain",
            ["a.example", ".b.example", ".c.d.example"],
            ["x", "x." * 30 + "b.example"],
        ),
        ("ip", ["10.0.0.0/8", "2001:db8::/32"], ["10.1.2.3", "2001:db8::1", "192.0.2.0/24"]),
    ],
)
def test_every_key_makes_the_same_calls_of_the_same_sizes(grid, key_type, listed, keys, sealed):
    rows = [{"key": each} for each in listed]
    info = grid.publisher.publish(rows, "alike", key="key", key_type=key_type, sealed=sealed).info
    client = grid.new_client()

    def credits_used():
        return sum(each.used for each in client.status().credits if each.dataset == "alike")

    views = []
    for key in [*keys, "not valid!"]:
        before = credits_used()
        grid.reset()
        report = client.dataset("alike").retrieve_rows([key], audit=True).report
        calls = [(n, asked[0].ByteSize()) for n, how, asked in grid.seen if how == "Answer"]
        views.append((sorted(calls), report.downloaded_bytes, credits_used() - before))
    assert all(view == views[0] for view in views)
    assert len(views[0][0]) == 9 and views[0][2] == info.probes * sealed


def test_an_invalid_key_is_never_absent_and_loses_no_result(grid):
    grid.publisher.publish([{"mac": "00005E"}], "macs", key="mac", key_type="hex")
    table, keys = grid.new_client().dataset("macs"), ["00:00:5e", "hush-hush", "5E"]
    found = table.retrieve_rows(keys)
    assert found.rows == {"00:00:5e": [{"mac": "00005E"}], "5E": []}
    assert list(found.invalid) == ["hush-hush"]
    with pytest.raises(InvalidKeyError, match="not hexadecimal") as raised:
        table.lookup_many(keys)
    assert (raised.value.rows, raised.value.invalid) == (found.rows, found.invalid)
    assert "hush" not in str(raised.value)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"key_type": "domain"}, r"row 2.*not a domain name.*--skip-bad-rows"),
        ({"subdomains": True}, "--key-type domain"),
        ({"key_end": "key"}, "--key-type ip"),
        ({"key_type": "url", "ignore_case": True}, "--ignore-case"),
    ],
)
def test_rows_and_options_that_do_not_suit_the_type_are_refused(grid, options, cause):
    with pytest.raises(InputError, match=cause):
        grid.publisher.publish([{"key": "a.example"}, {"key": "a b"}], "no", key="key", **options)
