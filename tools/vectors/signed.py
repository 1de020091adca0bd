"""What the publisher and the beacon sign, and what those signatures bind."""

from collections.abc import Iterator
from dataclasses import astuple
from typing import Any

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from starpir.formats import names, oprf, tags, ticket
from starpir.v1 import manifest_pb2, ticket_pb2
from vectors.common import (
    ED25519_ORDER,
    KEY,
    PAPER,
    PUBLIC,
    SALT,
    SIGNER,
    STRANGER,
    VERSION,
    Json,
    bad,
    flipped,
    good,
    of,
    padded,
    stream,
)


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

    def typed(key_type: str, *families: list[int], **more: Any) -> Json:
        keys = {"ignore_case": False, "key_type": f"KEY_TYPE_{key_type}", **more}
        keys["families"] = [{"levels": levels} for levels in families]
        return as_table | {"format": 2, "table": table | keys}

    def body(changes: Json) -> bytes:
        return manifest_pb2.Manifest(**base | changes).SerializeToString(deterministic=True)

    valid: list[tuple[str, Json, bytes]] = [
        ("a plain folder", {}, b""),
        ("an unknown field", {}, b"\xf8\x07\x01"),
        ("a symmetric folder", {"mode": "MODE_SYMMETRIC", "slot_bytes": 2**32 + 72}, b""),
        ("a sealed table", as_table | {"mode": "MODE_SEALED", "seal": sealing}, b""),
        ("hexadecimal keys", typed("HEX"), b""),
        ("domains", typed("DOMAIN", [0, 2, 127], subdomains=True), b""),
        ("ranges of IPv6 alone", typed("IP", [], [0, 128], end_column=0), b""),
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
    yield bad("format 99", "format", **signed(tags.MANIFEST, body({"format": 99})))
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
        "a key type in format 1": typed("HEX") | {"format": 1},
        "format 2 without a key type": as_table | {"format": 2},
        "an unknown key type": as_table | {"format": 2, "table": table | {"key_type": 9}},
        "a key type that ignores case": typed("URL", ignore_case=True),
        "subdomains of addresses": typed("IP", [8], [], subdomains=True),
        "ranges of domains": typed("DOMAIN", [0], end_column=0),
        "no such end column": typed("IP", [8], [], end_column=2),
        "levels of phone numbers": typed("PHONE", [1]),
        "one family of addresses": typed("IP", [8]),
        "no level": typed("DOMAIN", []),
        "levels that do not rise": typed("DOMAIN", [2, 2]),
        "an IPv4 prefix of 33 bits": typed("IP", [33], []),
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
    grouped = shape | {"batch": 0, "tables": 2, "groups": 9, "seed": KEY}
    yield good("groups", expect, **signed(tags.TICKET, body(format=2, shape=grouped)))
    yield from forgeries(tags.TICKET, body())
    for name, fails, data in [
        ("format 99", "format", body(format=99)),
        ("groups in format 1", "malformed", body(shape=grouped)),
        ("both batch and tables", "malformed", body(format=2, shape=grouped | {"batch": 2})),
        ("tables without a seed", "malformed", body(format=2, shape=grouped | {"seed": b""})),
        ("too few commitments", "malformed", body(commitments=commitments[:7])),
        ("no item", "malformed", body(shape=shape | {"batch": 0})),
    ]:
        yield bad(name, fails, **signed(tags.TICKET, data))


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


def documents() -> dict[str, Json]:
    return {
        "slots": of(slot_cases(), "Expect the slot's content.", publisher_key=PUBLIC),
        "manifests": of(
            manifest_cases(), "With repeat, the body is that many copies.", publisher_key=PUBLIC
        ),
        "tickets": of(ticket_cases(), "The clock plays no part.", ticket_key=PUBLIC),
        "names": of(name_cases(), "found has the slot of each name in find, or null."),
        "commitments": of(commitment_cases(), "Expect the commitment."),
    }
