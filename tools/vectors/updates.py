"""Versions that keep slots which earlier ones wrote."""

from collections.abc import Iterator
from dataclasses import astuple

from starpir.formats import history, seal, slot, tags
from starpir.v1 import manifest_pb2
from vectors.common import KEY, PAPER, PUBLIC, SALT, SIGNER, Json, bad, flipped, good, of, stream
from vectors.signed import signed

ORIGIN, FIRST, SECOND, ABANDONED = (stream(f"writer {number}", 16) for number in range(4))


def written(writer: bytes, generation: int, index: int, content: bytes) -> bytes:
    return b"".join(slot.build(SIGNER, writer, index, len(content), [content], generation))


# The first update rewrites slots 1 and 2, and the second rewrites slot 2 again.
VOID = [written(ORIGIN, 0, 1, b"old"), written(ORIGIN, 0, 2, b"old"), written(FIRST, 1, 2, b"mid")]
PRINTS = [history.fingerprint(each[-64:]) for each in VOID]
HISTORY = history.record(FIRST, PRINTS[:2]) + history.record(SECOND, PRINTS[2:])
SHARED: Json = {"publisher_key": PUBLIC, "origin": ORIGIN, "version": SECOND, "history": HISTORY}


def manifest_cases() -> Iterator[Json]:
    lineage = {"origin": ORIGIN, "history_bytes": len(HISTORY)}
    lineage["history_digest"] = tags.digest(tags.HISTORY, HISTORY)
    table = {"columns": ["id"], "salt": SALT}
    base: Json = {"format": 3, "name": "rows", "serial": 3, "version": SECOND, "lineage": lineage}
    base |= {"parameters": dict(zip("nktbr", astuple(PAPER), strict=True)), "table": table}
    base |= {"kind": "KIND_TABLE", "mode": "MODE_PLAIN", "slot_count": 3, "slot_bytes": 80}
    typed = {"table": table | {"key_type": "KEY_TYPE_HEX"}}

    def manifest(changes: Json) -> Json:
        message = manifest_pb2.Manifest(**base | changes)
        return signed(tags.MANIFEST, message.SerializeToString(deterministic=True))

    yield good("an update", lineage, **manifest({}))
    yield good("an update with a key type", lineage, **manifest(typed))
    yield good("settings alone", None, **manifest({"format": 1, "lineage": None, "settings": KEY}))
    yield bad("format 4", "format", **manifest({"format": 4}))
    invalid: Json = {
        "a lineage in format 1": {"format": 1},
        "a lineage in format 2": typed | {"format": 2},
        "format 3 without a lineage": {"lineage": None},
        "a short origin": {"lineage": lineage | {"origin": ORIGIN[1:]}},
        "a history of 19 bytes": {"lineage": lineage | {"history_bytes": 19}},
        "a history over 256 KiB": {"lineage": lineage | {"history_bytes": 2**18 + 1}},
        "a deletion": {"kind": "KIND_DELETED", "table": None},
    }
    for name, changes in invalid.items():
        yield bad(name, "malformed", **manifest(changes))


def history_cases() -> Iterator[Json]:
    ids, bare = {"origin": ORIGIN, "version": SECOND}, history.record(SECOND, [])
    for name, packed, writers, superseded in [
        ("two updates", HISTORY, [ORIGIN, FIRST, SECOND], sorted(PRINTS)),
        ("an update that only adds", bare, [ORIGIN, SECOND], []),
    ]:
        digest = tags.digest(tags.HISTORY, packed)
        expect = {"digest": digest, "writers": writers, "superseded": superseded}
        yield good(name, expect, **ids, history=packed)
    for name, fails, packed in [
        ("cut in a fingerprint", "length", HISTORY[:-1]),
        ("cut in a count", "length", bare[:-1]),
        ("a byte after the last record", "length", HISTORY + b"\0"),
        ("a huge count", "length", SECOND + b"\xff" * 4),
        ("another version's", "malformed", history.record(FIRST, [])),
        ("a version twice", "malformed", HISTORY + bare),
        ("the origin as an update", "malformed", history.record(ORIGIN, []) + bare),
    ]:
        yield bad(name, fails, **ids, history=packed)


def slot_cases() -> Iterator[Json]:
    last = written(SECOND, 2, 2, b"new") + bytes(5)
    yield good("of the origin", b"old", index=0, slot=written(ORIGIN, 0, 0, b"old"))
    yield good("of an earlier update", b"mid", index=1, slot=written(FIRST, 1, 1, b"mid"))
    yield good("of this update", b"new", index=2, slot=last)
    for name, fails, index, data in [
        ("superseded by an earlier update", "superseded", 1, VOID[0]),
        ("superseded twice", "superseded", 2, VOID[1]),
        ("an update's own, superseded", "superseded", 2, VOID[2]),
        ("of an abandoned update", "signature", 2, written(ABANDONED, 2, 2, b"new")),
        ("another generation", "signature", 2, written(SECOND, 1, 2, b"new")),
        ("a generation to come", "length", 2, written(SECOND, 3, 2, b"new")),
        ("generation 258", "length", 2, flipped(last, 0)),
        ("another index", "signature", 1, last),
        ("a byte of padding", "padding", 2, flipped(last, -1)),
    ]:
        yield bad(name, fails, index=index, slot=data)


def file_cases() -> Iterator[Json]:
    def sealed(writer: bytes, generation: int, sealed_by: bytes) -> bytes:
        content = b"".join(seal.seal_item(seal.file_key(KEY, sealed_by), [b"hello"]))
        return written(writer, generation, 0, content)

    yield good("of the origin", b"hello", slot=sealed(ORIGIN, 0, b""))
    yield good("of an earlier update", b"hello", slot=sealed(FIRST, 1, FIRST))
    yield good("of this update", b"hello", slot=sealed(SECOND, 2, SECOND))
    yield bad("an update's under the item's key", "seal", slot=sealed(FIRST, 1, b""))
    yield bad("under another update's key", "seal", slot=sealed(FIRST, 1, SECOND))


def documents() -> dict[str, Json]:
    return {
        "updates/manifests": of(
            manifest_cases(), "Expect the lineage, or null.", publisher_key=PUBLIC
        ),
        "updates/histories": of(history_cases(), "superseded is sorted."),
        "updates/slots": of(slot_cases(), "Expect the slot's content.", **SHARED),
        "updates/files": of(
            file_cases(), "Verify as slot 0, open, and expect the content.", item_key=KEY, **SHARED
        ),
    }
