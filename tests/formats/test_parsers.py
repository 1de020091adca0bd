"""Damaged bytes give our own errors, or a value that is still right."""

import contextlib
import io
from dataclasses import replace

import numpy as np
import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from starpir.errors import FormatError
from starpir.formats import bucket, manifest, names, oprf, seal, slot, tags, ticket
from starpir.formats.manifest import FolderInfo, Kind, Manifest, Mode
from starpir.formats.shape import Shape
from starpir_services.storage import sharefile
from support.grid import PAPER

KEY = Ed25519PrivateKey.from_private_bytes(bytes(range(32)))
PUBLIC, VERSION = KEY.public_key(), bytes(16)
MANIFEST = Manifest(
    "docs", 3, VERSION, 7, Kind.FOLDER, Mode.PLAIN, PAPER, 2, 100, FolderInfo.of(b"a\0b\0")
)
TICKET = ticket.Ticket("alice", VERSION, Shape(PAPER, 2, 100), (bytes(32),) * 9, 10, 20)
SLOT = b"".join(slot.build(KEY, VERSION, 5, 7, [b"content"])) + bytes(20)

seeded = settings(
    derandomize=True,
    max_examples=300,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)


@st.composite
def damaged(draw, original):
    data = bytearray(original)
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, max(len(data) - 1, 0)))
        how = draw(st.sampled_from(["flip", "cut", "insert", "delete"]))
        if how == "flip" and data:
            data[at] ^= draw(st.integers(1, 255))
        elif how == "insert":
            data[at:at] = draw(st.binary(min_size=1, max_size=9))
        else:
            del data[at : None if how == "cut" else at + 1]
    return bytes(data)


def verify_slot(data, version=VERSION, index=5):
    return bytes(slot.verify(PUBLIC, version, index, np.frombuffer(data, np.uint8)).content)


@seeded
@given(damaged(SLOT))
def test_a_damaged_slot_is_refused_unless_only_its_zeros_changed_in_number(data):
    if data.rstrip(b"\0") == SLOT.rstrip(b"\0") and len(data) >= len(SLOT) - 20:
        assert verify_slot(data) == b"content"
    else:
        with pytest.raises(FormatError):
            verify_slot(data)


def test_a_slot_is_bound_to_its_version_and_index():
    assert verify_slot(SLOT) == b"content"
    for other in ({"version": b"x" * 16}, {"index": 4}):
        with pytest.raises(FormatError, match="signature"):
            verify_slot(SLOT, **other)


def test_verifying_hashes_as_many_bytes_for_any_content_and_any_failure(monkeypatch):
    hashed, real = [], slot.hashlib.sha256
    short = b"".join(slot.build(KEY, VERSION, 5, 0, [])).ljust(len(SLOT), b"\0")
    monkeypatch.setattr(slot.hashlib, "sha256", lambda data: hashed.append(len(data)) or real(data))
    for data in (SLOT, short, b"\xff" * len(SLOT), SLOT[:-1] + b"\1"):
        hashed.clear()
        with contextlib.suppress(FormatError):
            verify_slot(data)
        assert sum(hashed) == len(SLOT) - slot.OVERHEAD


def test_a_signature_out_of_range_gets_the_full_check_and_is_refused(monkeypatch):
    checked, real = [], tags.signed_by
    monkeypatch.setattr(tags, "signed_by", lambda *given: checked.append(given[1]) or real(*given))
    with pytest.raises(FormatError, match="signature"):
        verify_slot(SLOT[:-21] + bytes([SLOT[-21] ^ 0x80]) + SLOT[-20:])
    assert checked == [SLOT[-84:-20]]


@seeded
@given(damaged(manifest.sign(KEY, MANIFEST).body))
def test_damaged_manifests(body):
    genuine = manifest.sign(KEY, MANIFEST)
    if body != genuine.body:
        with pytest.raises(FormatError, match="signature"):
            manifest.verify(PUBLIC, body, genuine.signature)
    # Signed again, so that the damage reaches the parser behind the signature.
    with contextlib.suppress(FormatError):
        value = manifest.verify(PUBLIC, body, KEY.sign(tags.frame(tags.MANIFEST, body))).value
        assert manifest.sign(KEY, value).value == value


@pytest.mark.parametrize(
    "change",
    [
        {"serial": 0},
        {"slot_count": 0},
        {"slot_bytes": 71},
        {"folder": None},
        {"mode": Mode.SEALED},
        {"name": "../x"},
    ],
)
def test_contradictory_manifests_are_not_signed(change):
    with pytest.raises(FormatError):
        manifest.sign(KEY, replace(MANIFEST, **change))


@seeded
@given(damaged(ticket.sign(KEY, TICKET).body))
def test_damaged_tickets(body):
    genuine = ticket.sign(KEY, TICKET)
    if body != genuine.body:
        with pytest.raises(FormatError, match="signature"):
            ticket.verify(PUBLIC, body, genuine.signature)
    with contextlib.suppress(FormatError):
        value = ticket.verify(PUBLIC, body, KEY.sign(tags.frame(tags.TICKET, body)))
        again = ticket.sign(KEY, value)
        assert ticket.verify(PUBLIC, again.body, again.signature) == value


def test_the_mask_digest_covers_all_that_affects_an_answer():
    variants = [
        TICKET,
        replace(TICKET, version=b"v" * 16),
        replace(TICKET, commitments=(*TICKET.commitments[:8], b"c" * 32)),
        replace(TICKET, shape=Shape(PAPER, 1, 100)),
        replace(TICKET, shape=Shape(PAPER, 2, 101)),
        replace(TICKET, shape=Shape(replace(PAPER, t=2), 2, 100)),
    ]
    assert len({each.answer_digest() for each in variants}) == len(variants)
    assert replace(TICKET, issued=0, expires=1).answer_digest() == TICKET.answer_digest()


@seeded
@given(damaged(bucket.pack([bucket.pack_row(["007", None, "é"]), bucket.pack_row([""])])))
def test_damaged_buckets(content):
    with contextlib.suppress(FormatError):
        entries = list(bucket.unpack(content))
        assert bucket.pack(entries) == content
        for entry in entries:
            assert bucket.unpack_row(entry, "abc").keys() <= set("abc")


@seeded
@given(st.lists(st.none() | st.text(), min_size=1, max_size=4))
def test_rows_come_back_as_written(cells):
    expected = {name: cell for name, cell in zip("abcd", cells, strict=False) if cell is not None}
    assert bucket.unpack_row(bucket.pack_row(cells), "abcd") == expected


@seeded
@given(damaged(names.pack(["a", "b/é"])))
def test_damaged_lists_of_names(data):
    with contextlib.suppress(FormatError):
        assert names.pack(names.unpack(data, 2)) == data


@pytest.mark.parametrize("size", [0, 1, 65535, 65536, 65537, 3 * 65536])
def test_sealed_items_open_only_whole(size):
    key, content = b"k" * 32, bytes(range(256)) * 800
    sealed = b"".join(seal.seal_item(key, [content[: size // 3], content[size // 3 : size]]))
    assert len(sealed) == seal.sealed_size(size)
    assert b"".join(seal.open_item(key, sealed)) == content[:size]
    for bad_key, bad in (
        (b"x" * 32, sealed),
        (key, sealed[:-1]),
        (key, sealed[: size // 65536 * 65552]),
    ):
        with pytest.raises(FormatError):
            list(seal.open_item(bad_key, bad))


SEALED_ROW = seal.seal_row(b"k" * 32, AESGCM(b"r" * 32), b"row")


@seeded
@given(damaged(SEALED_ROW))
def test_damaged_sealed_rows(entry):
    with contextlib.suppress(FormatError):
        assert list(seal.open_rows(b"k" * 32, [entry])) in ([], [b"row"])
    if entry != SEALED_ROW:
        with contextlib.suppress(FormatError):
            assert not seal.recover_row(AESGCM(b"r" * 32), entry)


def share_bytes():
    file = io.BytesIO()
    writer = sharefile.Writer(file, 3, VERSION, 0)
    writer.add(np.array([30, 0, 21], "<u8").tobytes(), bytes(range(51)), b"a\0b\0c\0")
    writer.finish(3, 51)
    return file.getvalue()


SHARE = share_bytes()


@seeded
@given(
    st.one_of(
        damaged(SHARE[:90]).map(lambda head: head + SHARE[90:]),
        damaged(SHARE[4096:]).map(lambda body: SHARE[:4096] + body),
        damaged(SHARE),
    )
)
def test_damaged_share_files(tmp_path, data):
    path = tmp_path / "share"
    path.write_bytes(data)
    with contextlib.suppress(FormatError):
        assert len(sharefile.Share(path).offsets) == 4
    if data == SHARE:
        assert sum(sharefile.check(path)) == len(SHARE) - 4096
    else:
        with pytest.raises(FormatError):
            sum(sharefile.check(path))


@pytest.mark.parametrize("at", [0, 40, 70, 150])
def test_one_proof_covers_several_elements_and_any_change_to_it_is_refused(at):
    evaluator, labels = oprf.Evaluator(bytes(32), VERSION), ("a", "b", "")
    blinding = oprf.Blinding(VERSION, *labels)
    evaluation = bytearray(evaluator.evaluate(*blinding.elements))
    keys = blinding.item_keys([bytes(evaluation)], evaluator.public_key)
    assert keys == list(map(evaluator.item_key, labels))
    evaluation[at] ^= 2
    with pytest.raises(FormatError, match="proof"):
        blinding.item_keys([bytes(evaluation)], evaluator.public_key)
