"""Keys of items, and opening with them."""

import hashlib
from collections.abc import Iterator
from unittest import mock

from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from starpir.formats import oprf, seal
from vectors.common import KEY, VERSION, Json, bad, flipped, good, noise, of, stream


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
    return {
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
