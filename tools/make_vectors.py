"""Writes protos/vectors, the same bytes on every run. With --check, only compares.

Failures, contents and blame are stated here, not read back from the client under test.
"""

import argparse
import hashlib
import json
import sys
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import astuple
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from starpir import field
from starpir.field import Bytes
from starpir.formats import bucket, names, oprf, seal, slot, tags, ticket
from starpir.formats.shape import Shape, largest_batch
from starpir.scheme import storage
from starpir.scheme.params import Params
from starpir.scheme.query import Queries
from starpir.v1 import manifest_pb2, ticket_pb2

FOLDER = Path(__file__).resolve().parent.parent / "protos" / "vectors"
Json = dict[str, Any]


def stream(seed: str, size: int) -> bytes:
    return hashlib.shake_256(seed.encode()).digest(size)


def noise(seed: str) -> Callable[[int], bytes]:
    return lambda size: stream(seed, size)


def grid(seed: str, rows: int, columns: int) -> Bytes:
    return np.frombuffer(stream(seed, rows * columns), np.uint8).reshape(rows, columns)


SIGNER = Ed25519PrivateKey.from_private_bytes(stream("signer", 32))
STRANGER = Ed25519PrivateKey.from_private_bytes(stream("stranger", 32))
PUBLIC = SIGNER.public_key().public_bytes_raw()
VERSION, SALT, KEY = stream("version", 16), stream("salt", 16), stream("key", 32)
PAPER = Params(9, 4, 1, 1, 1)
OTHERS = [Params(14, 4, 2, 1, 1), Params(12, 2, 3, 2, 0), Params(2, 1, 1, 0, 0)]
ED25519_ORDER = 2**252 + 27742317777372353535851937790883648493


def good(name: str, expect: Any, **inputs: Any) -> Json:
    return {"name": name, **inputs, "expect": expect}


def bad(name: str, fails: str, **inputs: Any) -> Json:
    return {"name": name, **inputs, "fails": fails}


def flipped(data: bytes, at: int) -> bytes:
    changed = bytearray(data)
    changed[at] ^= 1
    return bytes(changed)


def padded(content: bytes, index: int, size: int, key: Ed25519PrivateKey = SIGNER) -> bytes:
    return b"".join(slot.build(key, VERSION, index, len(content), [content])).ljust(size, b"\0")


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
            "chunks": [width for _, width in shape.chunks()],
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


def slot_cases() -> Iterator[Json]:
    whole = padded(b"hello", 7, 96)
    scalar = int.from_bytes(whole[45:77], "little") + ED25519_ORDER
    yield good("with padding", b"hello", version=VERSION, index=7, slot=whole)
    yield good("without padding", b"hello", version=VERSION, index=7, slot=whole[:77])
    yield good("empty", b"", version=VERSION, index=0, slot=padded(b"", 0, 72))
    yield bad("another index", "signature", version=VERSION, index=6, slot=whole)
    yield bad("another version", "signature", version=flipped(VERSION, 0), index=7, slot=whole)
    for name, fails, data in [
        ("71 bytes", "length", whole[:71]),
        ("cut in the signature", "length", whole[:76]),
        ("a huge length", "length", flipped(whole, 0)),
        ("a length of 2^32 + 5", "length", flipped(whole, 3)),
        ("a shorter length", "signature", flipped(whole, 7)),
        ("changed content", "signature", flipped(whole, 9)),
        ("another signer", "signature", padded(b"hello", 7, 96, STRANGER)),
        ("an unreduced scalar", "signature", whole[:45] + scalar.to_bytes(32, "little")),
        ("all zeros", "signature", bytes(96)),
        ("the first byte of padding", "padding", flipped(whole, 77)),
        ("the last byte of padding", "padding", flipped(whole, 95)),
    ]:
        yield bad(name, fails, version=VERSION, index=7, slot=data)


def signed(tag: bytes, body: bytes, key: Ed25519PrivateKey = SIGNER) -> Json:
    return {"body": body, "signature": key.sign(tags.frame(tag, body))}


def forgeries(tag: bytes, body: bytes) -> Iterator[Json]:
    yield bad("another signer", "signature", **signed(tag, body, STRANGER))
    yield bad("another tag", "signature", **signed(tags.SLOT, body))
    yield bad("a changed body", "signature", **signed(tag, body) | {"body": flipped(body, 5)})
    yield bad("no signature", "signature", body=body, signature=b"")
    yield bad("not protobuf", "malformed", **signed(tag, b"\xff\xff\xff"))


def manifest_cases() -> Iterator[Json]:
    params = dict(zip("nktbr", astuple(PAPER), strict=True))
    folder = {"names_bytes": 6, "names_digest": tags.digest(tags.NAMES, b"a\0b\0c\0")}
    table = {"columns": ["name", "id"], "key_column": 1, "salt": SALT, "ignore_case": True}
    sealing = {"public_key": oprf.Evaluator(KEY, VERSION).public_key}
    base: Json = {
        "format": 1,
        "name": "docs",
        "serial": 3,
        "version": VERSION,
        "parameters": params,
        "created_unix_nanos": 1_790_000_000_000_000_001,
        "slot_count": 3,
        "slot_bytes": 132,
        "kind": "KIND_FOLDER",
        "mode": "MODE_PLAIN",
        "folder": folder,
    }
    as_table = {"kind": "KIND_TABLE", "folder": None, "table": table}

    def body(changes: Json) -> bytes:
        return manifest_pb2.Manifest(**base | changes).SerializeToString(deterministic=True)

    valid: list[tuple[str, Json, bytes]] = [
        ("a plain folder", {}, b""),
        ("an unknown field", {}, b"\xf8\x07\x01"),
        ("a symmetric folder", {"mode": "MODE_SYMMETRIC", "slot_bytes": 2**32 + 72}, b""),
        ("a sealed table", as_table | {"mode": "MODE_SEALED", "seal": sealing}, b""),
        ("deleted", {"kind": "KIND_DELETED", "folder": None, "slot_count": 0}, b""),
    ]
    for name, changes, extra in valid:
        fields = base | changes
        expect = {key: fields[key] for key in ("name", "version", "slot_count", "slot_bytes")}
        expect |= {key: str(fields[key]) for key in ("serial", "created_unix_nanos")}
        expect |= {key: fields[key][5:].lower() for key in ("kind", "mode")}
        expect["params"] = astuple(PAPER)
        yield good(name, expect, **signed(tags.MANIFEST, body(changes) + extra))
    yield from forgeries(tags.MANIFEST, body({}))
    yield bad("over 256 KiB", "length", body=b"\0", repeat=256 * 1024 + 1, signature=bytes(64))
    yield bad("format 2", "format", **signed(tags.MANIFEST, body({"format": 2})))
    invalid: Json = {
        "a path as name": {"name": "../docs"},
        "a newline after the name": {"name": "docs\n"},
        "serial 0": {"serial": 0},
        "a short id": {"version": VERSION[1:]},
        "an unknown kind": {"kind": 9},
        "no mode": {"mode": 0},
        "no parameters": {"parameters": None},
        "t is 0": {"parameters": params | {"t": 0}},
        "rho is 0": {"parameters": params | {"k": 6}},
        "no slots": {"slot_count": 0},
        "too many slots": {"slot_count": 2**24 + 1},
        "too narrow": {"slot_bytes": 71},
        "too wide": {"slot_bytes": 2**32 + 2**21 + 1},
        "a folder without names": {"folder": None},
        "too many names": {"folder": folder | {"names_bytes": 2**28 + 1}},
        "a folder with columns": {"table": table},
        "sealed without a key": {"mode": "MODE_SEALED"},
        "plain with a key": {"seal": sealing},
        "a symmetric table": as_table | {"mode": "MODE_SYMMETRIC"},
        "no such key column": as_table | {"table": table | {"key_column": 2}},
        "a short salt": as_table | {"table": table | {"salt": SALT[1:]}},
    }
    for name, changes in invalid.items():
        yield bad(name, "malformed", **signed(tags.MANIFEST, body(changes)))


def ticket_cases() -> Iterator[Json]:
    shape = {"t": 1, "b": 1, "r": 1, "batch": 2}
    commitments = [stream(f"commitment {j}", 32) for j in range(9)]
    shown: Json = {"client": "alice", "version": VERSION, "commitments": commitments}
    shown |= {"slot_bytes": 132, "issued_unix": 1_790_000_000, "expires_unix": 1_790_000_120}

    def body(**changes: Any) -> bytes:
        fields: Json = shown | {"format": 1, "k": 4, "shape": shape} | changes
        return ticket_pb2.Ticket(**fields).SerializeToString(deterministic=True)

    expect = shown | {"params": astuple(PAPER), "batch": 2}
    yield good("two items", expect, **signed(tags.TICKET, body()))
    yield from forgeries(tags.TICKET, body())
    for name, fails, data in [
        ("format 2", "format", body(format=2)),
        ("too few commitments", "malformed", body(commitments=commitments[:7])),
        ("no item", "malformed", body(shape=shape | {"batch": 0})),
    ]:
        yield bad(name, fails, **signed(tags.TICKET, data))


def version_cases() -> Iterator[Json]:
    low, high, now = b"\x7f" + b"\xff" * 15, b"\x80" + bytes(15), 1_790_000_000_000_000_000
    for name, order, *pair in [
        ("the serial comes first", 1, (10, 1, low), (9, now, high)),
        ("then the nanosecond", -1, (2, now, high), (2, now + 1, low)),
        ("then the id, unsigned", 1, (2, now, high), (2, now, low)),
        ("the same version", 0, (2, now, low), (2, now, low)),
    ]:
        a, b = ({"serial": str(s), "created_unix_nanos": str(c), "version": v} for s, c, v in pair)
        yield good(name, order, a=a, b=b)


def name_cases() -> Iterator[Json]:
    listed = ["\ufeffa", "dir/b.txt", "cafe\u0301", "\xc5", "A\u030a", "__proto__", "\U0001f600"]
    find = ["dir/b.txt", "caf\xe9", "\xc5", "A\u030a", "\u212b", "a", "DIR/B.TXT", "", "__proto__"]
    packed = names.pack(listed)
    found = [1, 2, 3, 4, 3, None, None, None, 5]
    expect = {"digest": tags.digest(tags.NAMES, packed), "names": listed, "found": found}
    yield good("accents and other traps", expect, list=packed, count=len(listed), find=find)
    for name, data in [
        ("too few", b"a\0"),
        ("too many", b"a\0b\0c\0"),
        ("no last zero", b"a\0b"),
        ("bytes after the last", b"a\0b\0c"),
        ("a name twice", b"a\0a\0"),
        ("an empty name", b"a\0\0"),
        ("not UTF-8", b"a\0\xc3\0"),
        ("a surrogate", b"a\0\xed\xa0\x80\0"),
    ]:
        yield bad(name, "malformed", list=data, count=2, find=[])


def commitment_cases() -> Iterator[Json]:
    for size in (1, 6, 300):
        salt, query = stream(f"salt {size}", 64), stream("query", size)
        yield good(f"{size} bytes", ticket.commit(salt, query), salt=salt, query=query)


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
    expect = {"exact": bucket.normalise(key, False), "ignoring_case": bucket.normalise(key, True)}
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


def voprf_cases() -> Iterator[Json]:
    evaluator = oprf.Evaluator(KEY, VERSION)
    sound: Json = {"public_key": evaluator.public_key, "flip": None, "length": 96}
    for label in ("guide/intro.md", "", "\xe9\U0001f600"):
        yield good(f"the label {label!a}", evaluator.item_key(label), label=label, **sound)
    another = oprf.Evaluator(stream("another seed", 32), VERSION).public_key
    damages: list[tuple[str, str, Json]] = [
        ("another key", "proof", {"public_key": another}),
        ("a key that is no point", "proof", {"public_key": b"\xff" * 32}),
        ("a changed proof", "proof", {"flip": 33}),
        ("a changed element", "proof", {"flip": 70}),
        ("95 bytes", "length", {"length": 95}),
        ("97 bytes", "length", {"length": 97}),
    ]
    for name, fails, changes in damages:
        yield bad(name, fails, label="a", **sound | changes)


def sealed_items() -> Json:
    full = stream("segment", seal.SEGMENT_BYTES)
    first, nothing = seal.seal_item(KEY, [full])
    segments = {"full": first, "then nothing": nothing}
    segments["then tail"] = list(seal.seal_item(KEY, [full, b"tail"]))[1]
    (segments["hello"],), (segments["empty"],) = (seal.seal_item(KEY, [c]) for c in (b"hello", b""))
    segments["changed"] = flipped(segments["hello"], 0)
    cases = [
        good(name, hashlib.sha256(content).digest(), segments=parts)
        for name, content, parts in [
            ("short", b"hello", ["hello"]),
            ("empty", b"", ["empty"]),
            ("exactly one segment", full, ["full", "then nothing"]),
            ("two segments", full + b"tail", ["full", "then tail"]),
        ]
    ]
    cases += [
        bad(name, "seal", segments=parts)
        for name, parts in [
            ("no bytes", []),
            ("a changed byte", ["changed"]),
            ("no last segment", ["full"]),
            ("no first segment", ["then tail"]),
            ("a segment twice", ["full", "full", "then tail"]),
        ]
    ]
    about = "Join the segments named and open them. Expect the SHA-256 of the content."
    return {"about": about, "key": KEY, "segments": segments, "cases": cases}


def sealed_row_cases() -> Iterator[Json]:
    def entry(key: bytes, row: bytes) -> bytes:
        with mock.patch("os.urandom", noise(row.hex())):
            return seal.seal_row(key, AESGCM(stream("recovery", 32)), row)

    one, two, other = entry(KEY, b"1\xffa"), entry(KEY, b"1\xffb"), entry(bytes(32), b"2\xffc")
    yield good("two of three rows", [b"1\xffa", b"1\xffb"], entries=[one, other, two])
    yield good("only another key's row", [], entries=[other])
    yield good("a changed row is skipped", [], entries=[flipped(one, 61)])
    yield bad("75 bytes", "length", entries=[one[:75]])


def documents() -> dict[str, Json]:
    def of(cases: Iterator[Json], about: str, **shared: Any) -> Json:
        return {"about": about, **shared, "cases": list(cases)}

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
        "slots": of(slot_cases(), "Expect the slot's content.", publisher_key=PUBLIC),
        "manifests": of(
            manifest_cases(), "With repeat, the body is that many copies.", publisher_key=PUBLIC
        ),
        "tickets": of(ticket_cases(), "The clock plays no part.", ticket_key=PUBLIC),
        "versions": of(version_cases(), "Expect 1 if a is newer, -1 if b is, and else 0."),
        "names": of(name_cases(), "found has the slot of each name in find, or null."),
        "commitments": of(commitment_cases(), "Expect the commitment."),
        "keys": of(key_cases(), "Expect the key normalised without and with ignore_case."),
        "buckets": of(bucket_cases(), "Expect the slot of a key that is normalised already."),
        "rows": of(row_cases(), "Expect every row of the bucket.", columns=["id", "a", "b"]),
        "voprf": of(
            voprf_cases(),
            "Blind the label. Evaluate under RFC 9497's DeriveKeyPair(seed, info = version). Flip "
            "the lowest bit of byte flip, if given; cut or pad with zeros to length. Finalize "
            "under public_key, and expect the item's key.",
            seed=KEY,
            version=VERSION,
        ),
        "sealed-items": sealed_items(),
        "sealed-rows": of(sealed_row_cases(), "Expect the rows that the key opens.", key=KEY),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="fail if a file would change")
    check = parser.parse_args().check
    for name, document in documents().items():
        path = FOLDER / f"{name}.json"
        text = json.dumps({"format": 1, **document}, indent=1, default=bytes.hex) + "\n"
        if not check:
            path.write_text(text)
        elif not path.exists() or path.read_text() != text:
            sys.exit(f"{path} is out of date. If the protocol changed on purpose, run this tool.")


if __name__ == "__main__":
    main()
