"""A client that speaks the protocol by hand, and so can deviate from it."""

import os

import grpc
import numpy as np

from starpir.formats import ticket
from starpir.formats.shape import Shape
from starpir.scheme.query import Queries
from starpir.transport import calls
from starpir.v1 import beacon_pb2, beacon_pb2_grpc, storage_pb2, storage_pb2_grpc


def refusal(call):
    """The status code and details with which a call, given as a function, fails."""
    try:
        result = call()
        if isinstance(result, grpc.Call):
            list(result)
    except grpc.RpcError as error:
        return error.code(), error.details()
    raise AssertionError("the call succeeded")


class Raw:
    def __init__(self, grid, dataset, party="client", batch=1):
        self.grid, self.party, self.nodes = grid, party, {}
        for server in (0, *grid.description.numbers):
            self.connect(server)
        self.signed = (
            self.nodes[1].GetManifest(storage_pb2.GetManifestRequest(dataset=dataset)).manifest
        )
        self.manifest = grid.description.manifest(self.signed).value
        self.shape = Shape(self.manifest.params, batch, self.manifest.slot_bytes)
        self.ticket = None
        self.aim([0] * batch)

    def connect(self, server, address=None):
        """Anew, as after a restart or to another replica."""
        channel = self.grid.channel(self.party, server, address)
        if server:
            self.nodes[server] = storage_pb2_grpc.StorageServiceStub(channel)
        else:
            self.beacon = beacon_pb2_grpc.TicketServiceStub(channel)

    def aim(self, indices):
        queries = Queries(self.manifest.params, self.manifest.slot_count, indices)
        self.use({node: queries.for_node(node).tobytes() for node in self.nodes})

    def use(self, queries):
        self.queries = queries
        self.salts = {node: os.urandom(64) for node in self.nodes}

    def ticket_request(self, blinded=()):
        return beacon_pb2.IssueTicketRequest(
            manifest=self.signed,
            shape=self.shape.message(),
            commitments=[
                ticket.commit(self.salts[node], self.queries[node]) for node in self.nodes
            ],
            blinded=blinded,
        )

    def buy(self, blinded=()):
        response = self.beacon.IssueTicket(self.ticket_request(blinded))
        self.ticket = response.ticket
        return response

    def requests(self, node, **changes):
        fields = {
            "manifest": self.signed,
            "shape": self.shape.message(),
            "ticket": self.ticket,
            "salt": self.salts[node],
            "query": self.queries[node],
        } | changes
        first, *rest = list(calls.split(fields["query"])) or [b""]
        yield storage_pb2.AnswerRequest(**fields | {"query": first})
        yield from (storage_pb2.AnswerRequest(query=piece) for piece in rest)

    def answer(self, node, headers=(), **changes):
        """Shape (rows, columns)."""
        chunks = self.nodes[node].Answer(self.requests(node, **changes), 60, headers)
        rows = self.shape.rows
        return np.hstack([np.frombuffer(each.data, np.uint8).reshape(rows, -1) for each in chunks])
