"""Who may call what, and how bad requests are refused."""

import grpc
import numpy as np
import pytest
from grpc import StatusCode as Code
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

from starpir import field
from starpir.v1 import (
    beacon_pb2,
    beacon_pb2_grpc,
    peer_pb2,
    publishing_pb2,
    revocations_pb2,
    storage_pb2,
)
from starpir.v1.manifest_pb2 import SignedManifest
from starpir.v1.ticket_pb2 import Shape
from support.raw import Raw, refusal

PARTIES = ["client", "publisher", "node-3", "node-1", "beacon"]
ALLOWED = {
    "StorageService": {"client", "publisher"},
    "StorageService/ListDatasets": {"client", "publisher", "beacon", "node-1"},
    "StorageService/GetStatus": {"client", "publisher", "beacon", "node-1"},
    "RevocationService": {"publisher"},
    "PublishingService": {"publisher"},
    "PartitionService": set(),
    "ReplicaService": {"node-1"},
    "TicketService": {"client", "publisher"},
    "TicketService/GetAccount": set(PARTIES),
    "MaskService": {"node-1", "node-3"},
    "AccessService": {"publisher"},
}


def outcome(channel, path, request=b""):
    call = channel.stream_stream(path)(iter([request]), timeout=20)
    try:
        list(call)
    except grpc.RpcError as error:
        return error.code()
    return Code.OK


@pytest.mark.parametrize("party", PARTIES)
def test_every_method_for_every_role(grid, party):
    checked = 0
    for module in (storage_pb2, publishing_pb2, peer_pb2, revocations_pb2, beacon_pb2):
        channel = grid.channel(party, 0 if module is beacon_pb2 else 1)
        for name, service in module.DESCRIPTOR.services_by_name.items():
            for method in service.methods:
                code = outcome(channel, f"/{service.full_name}/{method.name}")
                if party in ALLOWED.get(f"{name}/{method.name}", ALLOWED[name]):
                    # An empty ticket is refused for what it is, not for who sent it.
                    unsigned = {Code.PERMISSION_DENIED} if method.name == "GetMask" else set()
                    assert code in {Code.OK, Code.INVALID_ARGUMENT} | unsigned, method.name
                elif party == "node-3" and module is not beacon_pb2:
                    assert code is Code.UNAVAILABLE, method.name
                else:
                    assert code is (
                        Code.UNIMPLEMENTED if name == "PartitionService" else Code.PERMISSION_DENIED
                    )
                checked += 1
    assert checked >= 28


def test_each_node_gets_its_own_mask_and_a_client_none(grid):
    raw = Raw(grid, "masked")
    request = beacon_pb2.GetMaskRequest(ticket=raw.buy().ticket)

    def mask(party):
        stub = beacon_pb2_grpc.MaskServiceStub(grid.channel(party, 0))
        return b"".join(each.data for each in stub.GetMask(request))

    for party in ("client", "publisher"):
        assert refusal(lambda party=party: mask(party))[0] is Code.PERMISSION_DENIED
    masks = np.array([np.frombuffer(mask(f"node-{node}"), np.uint8) for node in range(1, 10)])
    assert mask("node-3") == masks[2].tobytes() != masks[3].tobytes()
    # Values at the nodes' own points of polynomials that use all of their k+t-1 coefficients.
    points = field.vandermonde(range(1, 10), 4)
    assert field.rank(masks[:, :64]) == field.rank(np.hstack([points, masks[:, :64]])) == 4


@pytest.mark.parametrize("server", [0, 1])
def test_there_is_no_way_in_without_a_certificate(grid, server):
    address = grid.config(server).listen
    roots = grid.description.nodes[0].root if server else grid.description.owner.root
    name = [("grpc.ssl_target_name_override", "node-1.starpir" if server else "beacon.starpir")]
    anonymous = grpc.secure_channel(address, grpc.ssl_channel_credentials(roots.encode()), name)
    for channel in (grpc.insecure_channel(address), anonymous):
        with channel:
            assert outcome(channel, "/grpc.health.v1.Health/Check") is Code.UNAVAILABLE


@pytest.mark.parametrize(("server", "service"), [(0, "TicketService"), (1, "StorageService")])
def test_health_and_reflection(grid, server, service):
    channel = grid.channel("client", server)
    health = health_pb2_grpc.HealthStub(channel)
    serving = health_pb2.HealthCheckResponse.SERVING
    assert health.Check(health_pb2.HealthCheckRequest()).status == serving
    assert next(health.Watch(health_pb2.HealthCheckRequest(service="live"))).status == serving
    assert (
        refusal(lambda: health.Check(health_pb2.HealthCheckRequest(service="no")))[0]
        is Code.NOT_FOUND
    )
    database = ProtoReflectionDescriptorDatabase(channel)
    assert f"starpir.v1.{service}" in database.get_services()
    assert database.FindFileContainingSymbol(f"starpir.v1.{service}").package == "starpir.v1"


@pytest.mark.parametrize(
    "changes",
    [
        {"query": b""},
        {"query": b"x" * 9},
        {"query": b"x" * 11},
        {"query": b"x" * 3_000_000},
        {"shape": Shape(t=0, b=1, r=1, batch=1)},
        {"shape": Shape(t=9, b=1, r=1, batch=1)},
        {"shape": Shape(t=1, b=1, r=1, batch=0)},
        {"shape": Shape(t=1, b=1, r=1, batch=2**32 - 1)},
        {"manifest": SignedManifest(body=b"x", signature=bytes(64))},
        {"manifest": None},
    ],
    ids=lambda changes: repr(changes)[:40],
)
def test_malformed_queries_are_refused_before_any_scan(grid, changes):
    raw, before = Raw(grid, "plain"), grid.metric(1, "starpir_scan_steps_total")
    assert refusal(lambda: raw.answer(1, **changes))[0] is Code.INVALID_ARGUMENT
    assert grid.metric(1, "starpir_scan_steps_total") == before
    raw.answer(1)
    assert grid.metric(1, "starpir_scan_steps_total") == before + 1


def test_unparsable_and_oversized_messages(grid):
    channel = grid.channel("client", 1)
    for method in ("Answer", "GetManifest"):
        path = f"/starpir.v1.StorageService/{method}"
        assert outcome(channel, path, b"\xff\xff\xff") is Code.INVALID_ARGUMENT
        assert outcome(channel, path, bytes(5 << 20)) is Code.RESOURCE_EXHAUSTED
