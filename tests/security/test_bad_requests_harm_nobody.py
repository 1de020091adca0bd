"""Seeded property tests: whatever a caller sends, no server fails and honest reads go on."""

import logging
import random
from dataclasses import replace

import grpc
import pytest
from google.protobuf.descriptor import FieldDescriptor
from grpc import StatusCode as Code
from grpc_health.v1 import health_pb2
from grpc_reflection.v1alpha import reflection_pb2

from starpir.formats import oprf
from starpir.v1 import beacon_pb2, storage_pb2
from support.raw import Raw
from support.samples import FILES, ROWS

TRIALS = 60
PROPER = {
    Code.OK,
    Code.INVALID_ARGUMENT,
    Code.NOT_FOUND,
    Code.PERMISSION_DENIED,
    Code.RESOURCE_EXHAUSTED,
}
NUMBERS = [0, 1, 2, 9, 255, 256, 257, 4096, 2**31 - 1, 2**31, 2**32 - 1]
TEXTS = [
    "",
    ".",
    "../x",
    "a\0b",
    "a b",
    "'; --",
    "%s?",
    "\u202e\U0001f600",
    "\u00e9" * 5000,
    "x" * 65,
]


def extreme(chance, field, value):
    if field.type == FieldDescriptor.TYPE_STRING:
        return chance.choice(TEXTS)
    if field.type == FieldDescriptor.TYPE_BYTES:
        size = chance.choice([0, 1, 31, 32, 33, 64, len(value), 300_000])
        return chance.choice([value[:-1], value + b"\0", b"\xff" * size, chance.randbytes(size)])
    return not value if field.type == FieldDescriptor.TYPE_BOOL else chance.choice(NUMBERS)


def change_a_field(chance, message):
    if not message.DESCRIPTOR.fields:
        return
    field = chance.choice(list(message.DESCRIPTOR.fields))
    value = getattr(message, field.name)
    if chance.random() < 0.1:
        message.ClearField(field.name)
    elif field.is_repeated and field.message_type:
        change_a_field(chance, chance.choice(value) if value else value.add())
        value.extend([value[0]] * chance.choice([0, 0, 15, 16]))
    elif field.is_repeated:
        one = extreme(chance, field, value[0] if value else b"")
        if value and chance.random() < 0.5:
            value[chance.randrange(len(value))] = one
        else:
            value.extend([one[:70]] * chance.choice([1, 255, 4096, 5000]))
    elif field.message_type:
        change_a_field(chance, value)
    elif field.type != FieldDescriptor.TYPE_INT32:
        setattr(message, field.name, extreme(chance, field, value))


def spoiled(chance, honest):
    """The messages of one call."""
    message = type(honest)()
    message.CopyFrom(honest)
    for _ in range(chance.choice([0, 1, 1, 1, 2, 3])):
        change_a_field(chance, message)
    raw = message.SerializeToString()
    at = chance.randrange(len(raw) + 1)
    damaged = [raw[:at], raw[:at] + chance.randbytes(1) + raw[at + 1 :], chance.randbytes(40)]
    odd = [[], [raw, raw], [raw, b""], [raw + raw], [b"\x7b" * 5000], *([x] for x in damaged)]
    return [raw] if chance.random() < 0.65 else chance.choice(odd)


def honest_requests(grid, dataset, shape):
    """For each method that a client or a node may call: the caller, the server and a request."""
    raw = Raw(grid, dataset)
    raw.shape = replace(raw.shape, **shape)
    size = raw.shape.query_bytes(raw.manifest.slot_count)
    raw.use({node: random.Random(node).randbytes(size) for node in raw.nodes})
    blinded = [oprf.Blinding(raw.manifest.version, "a").elements[0]] if raw.manifest.seal else []
    if raw.manifest.masked:
        raw.buy(blinded)
    of_node = {
        "starpir.v1.StorageService/Answer": next(raw.requests(1)),
        "starpir.v1.StorageService/GetManifest": storage_pb2.GetManifestRequest(dataset=dataset),
        "starpir.v1.StorageService/GetNames": storage_pb2.GetNamesRequest(manifest=raw.signed),
        "starpir.v1.StorageService/ListDatasets": storage_pb2.ListDatasetsRequest(),
        "starpir.v1.StorageService/GetStatus": storage_pb2.GetStatusRequest(),
        "grpc.health.v1.Health/Check": health_pb2.HealthCheckRequest(),
        "grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo": (
            reflection_pb2.ServerReflectionRequest(list_services="")
        ),
    }
    purchase = raw.ticket_request(blinded)
    if shape:
        purchase.bill.id, purchase.bill.credits, purchase.elements_per_proof = bytes(16), 5, 8
        of_node["starpir.v1.StorageService/GetNames"].sizes = True
    tickets = [raw.ticket] if raw.ticket else []
    of_beacon = {
        "TicketService/IssueTicket": ("client", purchase),
        "TicketService/GetAccount": ("client", beacon_pb2.GetAccountRequest(datasets=[dataset])),
        "MaskService/GetMask": ("node-1", beacon_pb2.GetMaskRequest(ticket=raw.ticket)),
        "MaskService/StreamMasks": ("node-1", beacon_pb2.StreamMasksRequest(tickets=tickets)),
        "MaskService/ListRevoked": ("node-1", beacon_pb2.ListRevokedRequest()),
    }
    return {path: ("client", 1, request) for path, request in of_node.items()} | {
        f"starpir.v1.{path}": (party, 0, request) for path, (party, request) in of_beacon.items()
    }


GROUPED = {"tables": 3, "groups": 5, "seed": bytes(32)}
NARROWED = {"slot_bytes": 136, "narrowed": True}


@pytest.mark.parametrize(
    ("dataset", "shape"),
    [
        ("plain", {}),
        ("masked", {}),
        ("sealed-table", {}),
        ("plain", GROUPED | NARROWED),
        ("plain", {"groups": 4}),
        ("masked", NARROWED),
        ("sealed-table", GROUPED),
    ],
    ids=["plain", "masked", "sealed", "grouped", "sweep", "narrowed", "sealed groups"],
)
def test_malformed_and_extreme_requests(grid, caplog, dataset, shape):
    chance, seen = random.Random(dataset + "".join(shape)), set()
    for path, (party, server, honest) in honest_requests(grid, dataset, shape).items():
        if shape and not path.endswith(("Answer", "GetNames", "IssueTicket", "GetMask")):
            continue
        start = grid.channel(party, server).stream_stream(f"/{path}")
        for trial in range(TRIALS if honest.ByteSize() > 100 else TRIALS // 4):
            messages = spoiled(chance, honest)
            call = start(iter(messages), timeout=60)
            try:
                list(call)
            except grpc.RpcError:
                assert call.code() in PROPER, (path, trial, call.details())
            seen.add(call.code())
    assert {Code.OK, Code.INVALID_ARGUMENT} <= seen
    assert [each.getMessage() for each in caplog.records if each.levelno >= logging.ERROR] == []
    assert grid.client.dataset("sealed-table").lookup("00001", audit=True) == [ROWS[1]]
    got = grid.client.dataset("masked").retrieve("long.bin", audit=True)
    assert (got.data, got.report.silent) == (FILES["long.bin"], [])
