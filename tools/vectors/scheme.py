"""The field, shapes, queries and decoding."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import astuple

import numpy as np

from starpir import field
from starpir.field import Bytes
from starpir.formats import slot
from starpir.formats.shape import Shape
from starpir.scheme import storage
from starpir.scheme.layout import largest_batch
from starpir.scheme.params import Params
from starpir.scheme.query import Queries
from vectors.common import (
    OTHERS,
    PAPER,
    PUBLIC,
    VERSION,
    Json,
    bad,
    good,
    grid,
    noise,
    of,
    padded,
    stream,
)


def field_cases() -> Iterator[Json]:
    for a, b in [(1, 0), (2, 8), (2, 128), (255, 255), *grid("field", 28, 2).tolist()]:
        if a:
            results = {"product": int(field.MUL[a, b]), "inverse": field.inverse(a)}
            yield good(f"{a} and {b}", results | {"power": field.power(a, b)}, a=a, b=b)


def shape_cases() -> Iterator[Json]:
    sizes = [(p, 10, 1000, 2) for p in (PAPER, *OTHERS)]
    sizes += [(PAPER, 1, 72, 1), (PAPER, 3, 2 << 20, 1), (PAPER, 3, (2 << 20) + 1, 1)]
    sizes += [(PAPER, 79, 3_000_000, 3), (PAPER, 1 << 24, 100, 2)]
    sizes += [(Params(255, 101, 20, 10, 15), 5, 9_000_000, 7)]
    for p, slots, slot_bytes, batch in sizes:
        shape = Shape(p, batch, slot_bytes)
        expect = {
            "K": p.K,
            "rho": p.rho,
            "L": p.L,
            "S": p.S,
            "W": shape.columns,
            "largest_batch": largest_batch(p, slots),
            "query_bytes": shape.query_bytes(slots),
            "chunks": [chunk.dimensions[1] for chunk in shape.chunks()],
        }
        given = {"params": astuple(p), "slots": slots, "slot_bytes": slot_bytes, "batch": batch}
        yield good(f"{p}, {batch} of {slots} slots of {slot_bytes} bytes", expect, **given)
    for name, params, slots, batch in [
        ("rho is 0", (7, 4, 1, 1, 1), 1, 1),
        ("t is 0", (9, 4, 0, 1, 1), 1, 1),
        ("256 nodes", (256, 4, 1, 1, 1), 1, 1),
        ("no item", astuple(PAPER), 1, 0),
        ("257 items", astuple(PAPER), 1, 257),
        ("a query over 64 MiB", astuple(PAPER), 1 << 24, 3),
    ]:
        yield bad(name, "input", params=params, slots=slots, slot_bytes=100, batch=batch)


def query_cases() -> Iterator[Json]:
    for p in (PAPER, *OTHERS):
        for indices in ([1], [2, 0, 2]):
            drawn = stream("queries", p.t * len(indices) * p.S * 3 * p.L)
            queries = Queries(p, 3, indices, noise("queries"))
            expect = [queries.for_node(j).tobytes() for j in range(1, p.n + 1)]
            given = {"params": astuple(p), "slots": 3, "indices": indices, "noise": drawn}
            yield good(f"{p}, slots {indices}", expect, **given)


CONTENTS = [stream("long", 60), b"short", b""]
SLOT_BYTES = slot.OVERHEAD + 60


def honest_answers(p: Params, index: int) -> Bytes:
    """Shape (n, S, W), with a mask."""
    width, size = p.stripe_width(SLOT_BYTES), p.padded_bytes(SLOT_BYTES)
    data = b"".join(padded(content, at, size) for at, content in enumerate(CONTENTS))
    shares = storage.encode(p.n, p.k, data).reshape(p.n, -1, width)
    queries = Queries(p, len(CONTENTS), [index], noise("decoding"))
    answers = [
        field.matmul(queries.for_node(j + 1).reshape(p.S, -1), shares[j]) for j in range(p.n)
    ]
    points = field.vandermonde(range(1, p.n + 1), p.noise_dimension)
    masks = field.matmul(points, grid("mask", p.noise_dimension, p.S * width))
    masked: Bytes = np.array(answers) ^ masks.reshape(p.n, p.S, width)
    return masked


Damage = Callable[[Bytes], None]


def randomise(*nodes: int) -> Damage:
    def damage(answers: Bytes) -> None:
        for node in nodes:
            answers[node - 1] = grid(f"lie {node}", *answers.shape[1:])

    return damage


def flip(*places: tuple[int, int, int]) -> Damage:
    def damage(answers: Bytes) -> None:
        for node, s, column in places:
            answers[node - 1, s, column] ^= 1

    return damage


def conspire(nodes: Sequence[int], roots: Sequence[int]) -> Damage:
    """The liars add a polynomial that is zero at `roots`, and so agree with those nodes."""

    def damage(answers: Bytes) -> None:
        for node in nodes:
            value = 1
            for root in roots:
                value = int(field.MUL[value, node ^ root])
            answers[node - 1] ^= np.uint8(value)

    return damage


def decoding_cases() -> Iterator[Json]:
    wide, strict, least = OTHERS
    table: list[tuple[str, Params, int, Damage, list[int], list[int] | None, list[int]]] = [
        ("all honest", PAPER, 0, flip(), [], [], []),
        ("just K answers", PAPER, 1, flip(), [1, 5, 9], [], []),
        ("an empty file", PAPER, 2, flip(), [], [], []),
        ("a liar and a silent node", PAPER, 0, randomise(2), [7], [2], []),
        ("one bit of padding", PAPER, 1, flip((1, 1, -1)), [], [1], []),
        ("another liar in each round", PAPER, 0, flip((1, 0, 3), (2, 1, 3)), [9], [1, 2], []),
        (
            "another liar in each column",
            PAPER,
            0,
            flip(*((node, node % 2, node) for node in range(1, 10))),
            [],
            [],
            list(range(1, 10)),
        ),
        ("two liars and a silent node", PAPER, 0, randomise(1, 6), [3], [], [1, 6]),
        ("three liars", PAPER, 1, randomise(1, 4, 8), [], [], [1, 4, 8]),
        ("three flip one bit", PAPER, 0, flip(*((j, 0, 0) for j in (2, 3, 5))), [], [], [2, 3, 5]),
        ("three agree", PAPER, 0, conspire([1, 2, 3], [4, 5, 6, 7, 8]), [], [], [1, 2, 3]),
        ("three stripes", wide, 0, randomise(14), [1], [14], []),
        ("two liars where b is 2", strict, 1, randomise(3, 11), [], [3, 11], []),
        ("two nodes", least, 0, flip(), [], [], []),
        ("four liars", PAPER, 0, randomise(1, 2, 3, 4), [], None, []),
        ("four silent nodes", PAPER, 0, flip(), [1, 2, 3, 4], None, []),
        ("K answers, wrong in the padding", PAPER, 1, flip((4, 0, -1)), [1, 2, 3], None, []),
    ]
    for name, p, index, damage, silent, lying, suspect in table:
        answers = honest_answers(p, index)
        damage(answers)
        sent = [None if j + 1 in silent else answers[j].tobytes() for j in range(p.n)]
        given = {"params": astuple(p), "index": index, "slot_bytes": SLOT_BYTES, "answers": sent}
        if lying is None:
            yield bad(name, "unavailable", **given)
        else:
            expect = {"content": CONTENTS[index], "lying": lying, "suspect": suspect}
            yield good(name, expect, **given)


def documents() -> dict[str, Json]:
    return {
        "field": of(field_cases(), "a times b, the inverse of a, and a to the power b."),
        "shapes": of(shape_cases(), "chunks lists the columns in each message of an answer."),
        "queries": of(query_cases(), "Expect each node's query, node 1's first."),
        "decoding": of(
            decoding_cases(),
            "Each node's answer [S][W], or null if it is known to have failed. Blame is optional.",
            publisher_key=PUBLIC,
            version=VERSION,
        ),
    }
