"""Grouped and narrowed requests."""

from collections.abc import Iterator
from dataclasses import asdict, astuple

import numpy as np

from starpir import field
from starpir.formats import slot
from starpir.scheme import layout, storage
from starpir.scheme.groups import Grouping
from starpir.scheme.params import Params
from starpir.scheme.query import Queries
from vectors.common import (
    KEY,
    PAPER,
    PUBLIC,
    VERSION,
    Json,
    bad,
    good,
    noise,
    of,
    padded,
    stream,
)


def group_cases() -> Iterator[Json]:
    slots = [0, 1, 2, 1001, 2**24 - 1]
    for tables, groups, seed in [(4, 307, KEY), (3, 2, KEY), (1, 1000, b""), (2, 1, b"")]:
        expect = Grouping(tables, groups, seed).of_slots(slots).tolist()
        given = {"tables": tables, "groups": groups, "seed": seed, "slots": slots}
        yield good(f"{tables} tables of {groups}", expect, **given)


def bound_cases() -> Iterator[Json]:
    for tables, least in ((3, [42, 83, 214, 543, 2142]), (4, [9, 15, 80, 307, 1216])):
        for items, groups in zip([8, 32, 256, 1024, 4096], least, strict=True):
            yield good(f"{items} items in {tables} tables", groups, items=items, tables=tables)


def layout_cases() -> Iterator[Json]:
    for params, slots, size, items in [
        (PAPER, 131_072, 3200, 1),
        (PAPER, 131_072, 3200, 6),
        (PAPER, 131_072, 3200, 7),
        (PAPER, 131_072, 3200, 1024),
        (PAPER, 262_144, 5000, 20_000),
        (PAPER, 16_000, 70_000, 1024),
        (PAPER, 700, 3500, 100_000),
        (PAPER, 5, 100, 10),
        (PAPER, 79, 8_000_000, 300),
        (Params(14, 4, 2, 1, 1), 4096, 900, 200),
    ]:
        expect = [asdict(each) for each in layout.cheapest(params, slots, size, items)]
        given = {"params": astuple(params), "slots": slots, "slot_bytes": size, "items": items}
        yield good(f"{items} of {slots} slots of {size} bytes", expect, **given)


def grouped() -> Json:
    p, grouping, size = PAPER, Grouping(2, 3, KEY), slot.OVERHEAD + 8
    contents = [stream(f"slot {at}", at) for at in range(8)]
    groups = grouping.of_range(0, len(contents))
    placed: list[int | None] = [None] * 6
    placed[groups[0, 5]], placed[3 + groups[1, 7]] = 5, 7
    data = b"".join(padded(each, at, p.padded_bytes(size)) for at, each in enumerate(contents))
    shares = storage.encode(p.n, p.k, data).reshape(p.n, len(contents), -1)
    queries = Queries(p, len(contents), placed, noise("grouped"), groups=3)
    sent = [queries.for_node(j + 1).reshape(2, p.S, -1) for j in range(p.n)]
    honest = np.array(
        [
            [
                field.matmul(query[table] * (groups[table] == group).astype(np.uint8), share)
                for table in range(2)
                for group in range(3)
            ]
            for query, share in zip(sent, shares, strict=True)
        ]
    )
    empty, full = placed.index(None), placed.index(7)
    expect = [None if each is None else contents[each] for each in placed]
    cases = []
    for name, spoilt, silent, decodes in [
        ("all honest", {}, [], True),
        ("three liars in different groups", {1: empty, 2: full, 3: empty}, [], True),
        ("K answers, wrong in an empty group", {4: empty}, [1, 2, 3], False),
        ("K answers, wrong in a full group", {4: full}, [1, 2, 3], False),
    ]:
        answers = honest.copy()
        for node, group in spoilt.items():
            answers[node - 1, group, 0, -1] ^= 1
        given = [None if j + 1 in silent else answers[j].tobytes() for j in range(p.n)]
        cases.append(
            good(name, expect, answers=given)
            if decodes
            else bad(name, "unavailable", answers=given)
        )
    return of(
        iter(cases),
        "placed has each group's slot. The noise must give the queries. From each node's answer "
        "[group][S][W], or null, expect each group's content.",
        params=astuple(p),
        slots=len(contents),
        slot_bytes=size,
        tables=2,
        groups=3,
        seed=KEY,
        placed=placed,
        noise=stream("grouped", sent[0].size),
        queries=[each.tobytes() for each in sent],
        publisher_key=PUBLIC,
        version=VERSION,
    )


def cover_cases() -> Iterator[Json]:
    for cover, classes, k, sealed, size_class, size in [
        (65_536, [0], 4, False, 16, 65_608),
        (65_536, [16, 3], 5, False, 16, 65_610),
        (65_536, [17], 4, False, 18, 262_216),
        (65_536, [10, 19], 4, False, 20, 1_048_648),
        (1_000_000, [20], 4, False, 20, 1_048_648),
        (65_536, [16], 4, True, 16, 65_640),
        (1, [0], 1, False, 0, 73),
    ]:
        given = {"cover": cover, "classes": classes, "k": k, "sealed": sealed}
        name = f"{cover} for classes {classes}, k={k}{', sealed' * sealed}"
        yield good(name, {"class": size_class, "slot_bytes": size}, **given)


def documents() -> dict[str, Json]:
    return {
        "groups": of(group_cases(), "Expect the slots' groups in each table."),
        "bounds": of(bound_cases(), "Expect the fewest groups in a table that are safe."),
        "layouts": of(layout_cases(), "Expect the requests that our clients make. Optional."),
        "grouped": grouped(),
        "covers": of(cover_cases(), "classes are those of the files wanted."),
    }
