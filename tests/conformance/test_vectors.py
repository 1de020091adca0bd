"""The Python client against protos/vectors. Each function maps a case's inputs to its `expect`."""

import hashlib
import json
import subprocess
import sys
from dataclasses import asdict, astuple, replace
from pathlib import Path

import numpy as np
import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from starpir import field
from starpir.engine.decoding import SlotDecoder
from starpir.engine.versions import VersionPolicy
from starpir.errors import FormatError, InputError, InvalidKeyError, UnavailableError
from starpir.formats import bucket, manifest, names, oprf, seal, sizes, slot, ticket
from starpir.formats.history import History
from starpir.formats.keys import KeyRules, KeyType
from starpir.formats.keys.text import normalise
from starpir.formats.manifest import Kind, Lineage, Manifest, Mode
from starpir.formats.shape import Shape
from starpir.formats.table import Search, TableInfo
from starpir.scheme import layout
from starpir.scheme.bound import least_groups
from starpir.scheme.decode import Progress
from starpir.scheme.groups import Grouping
from starpir.scheme.layout import largest_batch
from starpir.scheme.params import Params
from starpir.scheme.query import Queries
from starpir.transport.namelist import Names
from starpir.v1 import ticket_pb2

ROOT = Path(__file__).resolve().parents[2]
VECTORS = ROOT / "protos/vectors"
FILES = {
    "-".join(path.relative_to(VECTORS).with_suffix("").parts): json.loads(path.read_text())
    for path in sorted(VECTORS.rglob("*.json"))
}
raw = bytes.fromhex


def array(text):
    return np.frombuffer(raw(text), np.uint8)


def public(text):
    return Ed25519PublicKey.from_public_bytes(raw(text))


def plain(params, serial=1, created=0, version=b"", **sizes):
    return Manifest("docs", serial, version, created, Kind.FOLDER, Mode.PLAIN, params, **sizes)


def run_field(case, _):
    a, b = case["a"], case["b"]
    return {"product": field.MUL[a, b], "inverse": field.inverse(a), "power": field.power(a, b)}


def run_shapes(case, _):
    p, slots = Params(*case["params"]), case["slots"]
    shape = Shape.requested(
        plain(p, slot_count=slots, slot_bytes=case["slot_bytes"]),
        ticket_pb2.Shape(t=p.t, b=p.b, r=p.r, batch=case["batch"]),
    )
    return {
        "K": p.K,
        "rho": p.rho,
        "L": p.L,
        "S": p.S,
        "W": shape.columns,
        "largest_batch": largest_batch(p, slots),
        "query_bytes": shape.query_bytes(slots),
        "chunks": [chunk.dimensions[1] for chunk in shape.chunks()],
    }


def run_queries(case, _):
    p = Params(*case["params"])
    queries = Queries(p, case["slots"], case["indices"], lambda _: raw(case["noise"]))
    return [queries.for_node(node).tobytes().hex() for node in range(1, p.n + 1)]


def run_groups(case, _):
    grouping = Grouping(case["tables"], case["groups"], raw(case["seed"]))
    return grouping.of_slots(case["slots"]).tolist()


def run_bounds(case, _):
    return least_groups(case["items"], case["tables"])


def run_layouts(case, _):
    chosen = layout.cheapest(
        Params(*case["params"]), case["slots"], case["slot_bytes"], case["items"]
    )
    return [asdict(each) for each in chosen]


def run_grouped(case, file):
    p, placed = Params(*file["params"]), file["placed"]
    shape = Shape(p, file["tables"], file["slot_bytes"], file["groups"], raw(file["seed"]))
    queries = Queries(p, file["slots"], placed, lambda _: raw(file["noise"]), groups=shape.groups)
    assert [queries.for_node(j).tobytes().hex() for j in range(1, p.n + 1)] == file["queries"]
    out = np.empty((shape.sums, p.padded_bytes(shape.slot_bytes)), np.uint8)
    decoder = SlotDecoder(public(file["publisher_key"]), raw(file["version"]), shape, placed, out)
    answers = enumerate(case["answers"], 1)
    decoder.add_new({j: array(each).reshape(shape.rows, -1) for j, each in answers if each})
    while (progress := decoder.step(final=True)) is not Progress.DONE:
        if progress is Progress.WAITING:
            raise UnavailableError
    return [None if slot is None else decoder.slots[slot].content.hex() for slot in placed]


def run_covers(case, _):
    size_class = sizes.covering_class(case["cover"], case["classes"])
    return {
        "class": size_class,
        "slot_bytes": sizes.cover_bytes(size_class, case["k"], case["sealed"]),
    }


def run_decoding(case, file):
    p = Params(*case["params"])
    out = np.empty((1, p.padded_bytes(case["slot_bytes"])), np.uint8)
    shape = Shape(p, 1, case["slot_bytes"])
    batch = SlotDecoder(
        public(file["publisher_key"]), raw(file["version"]), shape, [case["index"]], out
    )
    for node, answer in enumerate(case["answers"], 1):
        if answer:
            batch.add_new({node: array(answer).reshape(p.S, -1)})
    while (progress := batch.step(final=True)) is not Progress.DONE:
        if progress is Progress.WAITING:
            raise UnavailableError
    lying, suspect = batch.blame(set(range(1, p.n + 1)) - batch.nodes)
    content = batch.slots[case["index"]].content.hex()
    return {"content": content, "lying": sorted(lying), "suspect": sorted(suspect)}


def run_slots(case, file):
    key, version = public(file["publisher_key"]), raw(case["version"])
    return slot.verify(key, version, case["index"], array(case["slot"])).content.hex()


def run_manifests(case, file):
    body = raw(case["body"]) * case.get("repeat", 1)
    value = manifest.verify(public(file["publisher_key"]), body, raw(case["signature"])).value
    same = ("name", "kind", "mode", "slot_count", "slot_bytes")
    return {name: getattr(value, name) for name in same} | {
        "serial": str(value.serial),
        "created_unix_nanos": str(value.created_ns),
        "version": value.version.hex(),
        "params": list(astuple(value.params)),
    }


def run_tickets(case, file):
    value = ticket.verify(public(file["ticket_key"]), raw(case["body"]), raw(case["signature"]))
    return {
        "client": value.client,
        "version": value.version.hex(),
        "commitments": [each.hex() for each in value.commitments],
        "params": list(astuple(value.shape.params)),
        "batch": value.shape.tables,
        "slot_bytes": value.shape.slot_bytes,
        "issued_unix": value.issued,
        "expires_unix": value.expires,
    }


def run_versions(case, _):
    p = Params(2, 1, 1, 0, 0)
    a, b = (
        plain(p, int(each["serial"]), int(each["created_unix_nanos"]), raw(each["version"])).rank
        for each in (case["a"], case["b"])
    )
    return (a > b) - (a < b)


def run_choices(case, _):
    cluster = Params(*case["cluster"])
    policy = VersionPolicy(cluster, case["b"], case["r"], case["floor"])
    versions = {
        each["serial"]: replace(
            plain(replace(cluster, k=1, b=each["b"], r=each["r"]), each["serial"]),
            version=bytes([each["serial"]]),
            kind=Kind.DELETED if each["form"] == "deleted" else Kind.FOLDER,
            mode=Mode.SEALED if each["form"] == "masked" else Mode.PLAIN,
        )
        for each in case["versions"]
    }

    def decide(step, serial=None, age=None, lacking=None, offers=(), **counts):
        if step == "survey":
            return policy.survey([[versions[each] for each in offer] for offer in offers], **counts)
        return {
            "reuse": lambda: policy.may_reuse(versions[serial], age),
            "restart": lambda: policy.may_restart(versions[serial], lacking),
            "choice": lambda: policy.choice() and policy.choice().serial,
            "follows newer": lambda: policy.follows_newer,
            "pay": policy.note_payment,
        }[step]()

    return [decide(**step) for step in case["steps"]]


def run_names(case, _):
    listed = names.unpack(raw(case["list"]), case["count"])
    return {
        "digest": manifest.FolderInfo.of(raw(case["list"])).names_digest.hex(),
        "names": listed,
        "found": list(map(Names(listed).find, case["find"])),
    }


def run_commitments(case, _):
    return ticket.commit(raw(case["salt"]), raw(case["query"])).hex()


def run_keys(case, _):
    key = case["key"]
    return {"exact": normalise(key, False), "ignoring_case": normalise(key, True)}


def rules(case):
    levels = tuple(map(tuple, case["levels"]))
    return KeyRules(KeyType(case["key_type"]), False, case.get("subdomains", False), levels)


def run_spellings(case, _):
    (label,) = rules(case).sought(rules(case).parse(case["key"]))
    return label


def run_lookups(case, file):
    table = TableInfo(tuple(file["columns"]), 0, bytes(16), rules(case), case.get("end_column"))
    search = Search(table, 1, [case["key"]])
    rows = search.rows([raw(case["content"])] * len(search.labels), None).get(case["key"])
    return {"labels": search.labels, "rows": rows and [list(row.values()) for row in rows]}


def run_buckets(case, _):
    return bucket.index(bucket.hasher(raw(case["salt"]))(case["key"].encode()), case["slots"])


def run_rows(case, file):
    return [bucket.unpack_row(row, file["columns"]) for row in bucket.unpack(raw(case["content"]))]


def run_voprf(case, file):
    version, length = raw(file["version"]), case["length"]
    blinding = oprf.Blinding(version, case["label"])
    evaluation = bytearray(
        oprf.Evaluator(raw(file["seed"]), version).evaluate(blinding.elements[0])
    )
    if case["flip"] is not None:
        evaluation[case["flip"]] ^= 1
    sent = bytes(evaluation).ljust(length, b"\0")[:length]
    return blinding.item_keys([sent], raw(case["public_key"]))[0].hex()


def run_sealed_items(case, file):
    sealed = raw("".join(file["segments"][name] for name in case["segments"]))
    return hashlib.sha256(b"".join(seal.open_item(raw(file["key"]), sealed))).hexdigest()


def run_sealed_rows(case, file):
    return [row.hex() for row in seal.open_rows(raw(file["key"]), map(raw, case["entries"]))]


def history_of(given):
    return History.unpack(raw(given["origin"]), raw(given["version"]), raw(given["history"]))


def run_updates_manifests(case, file):
    key = public(file["publisher_key"])
    lineage = manifest.verify(key, raw(case["body"]), raw(case["signature"])).value.lineage
    return lineage and json.loads(json.dumps(asdict(lineage), default=bytes.hex))


def run_updates_histories(case, _):
    history = history_of(case)
    return {
        "digest": Lineage.of(history.writers[0], history.packed).history_digest.hex(),
        "writers": [each.hex() for each in history.writers],
        "superseded": sorted(each.hex() for each in history.superseded),
    }


def run_updates_slots(case, file):
    key = public(file["publisher_key"])
    return slot.verify(key, history_of(file), case["index"], array(case["slot"])).content.hex()


def run_updates_files(case, file):
    verified = slot.verify(public(file["publisher_key"]), history_of(file), 0, array(case["slot"]))
    key = seal.file_key(raw(file["item_key"]), verified.update)
    return b"".join(seal.open_item(key, verified.content)).hex()


def outcome(name, case):
    try:
        return {"expect": globals()[f"run_{name.replace('-', '_')}"](case, FILES[name])}
    except FormatError as error:
        return {"fails": error.reason}
    except InvalidKeyError:
        return {"fails": "invalid"}
    except InputError:
        return {"fails": "input"}
    except UnavailableError:
        return {"fails": "unavailable"}


@pytest.mark.parametrize(
    ("name", "case"),
    [
        pytest.param(name, case, id=f"{name}: {case['name']}")
        for name, file in FILES.items()
        for case in file["cases"]
    ],
)
def test_vector(name, case):
    assert FILES[name]["format"] == 1
    assert outcome(name, case) == {key: case[key] for key in ("expect", "fails") if key in case}


def test_the_committed_vectors_are_what_the_tool_writes():
    command = [sys.executable, ROOT / "tools/make_vectors.py", "--check"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stderr
