"""What a ticket is good for, and what a client that deviates can get with one."""

import os
import random

import numpy as np
import pytest
from grpc import StatusCode as Code

from starpir import UnavailableError, field
from starpir.errors import FormatError
from starpir.formats import bucket, oprf, seal, slot
from starpir.scheme.decode import Decoder, Progress
from starpir.scheme.params import Params
from starpir.v1.ticket_pb2 import Shape, SignedTicket
from starpir_services.runtime.keys import PublisherSecret
from support.grid import PAPER
from support.raw import Raw, refusal
from support.samples import FILES, ROWS, blob


@pytest.fixture
def raw(grid):
    raw = Raw(grid, "masked")
    raw.buy()
    assert raw.answer(1).any()
    return raw


def assert_denied(call, words):
    code, details = refusal(call)
    assert code is Code.PERMISSION_DENIED and words in details


def test_a_ticket_fits_one_query(raw):
    assert_denied(lambda: raw.answer(1, query=raw.queries[2], salt=raw.salts[2]), "another query")
    assert_denied(lambda: raw.answer(1, query=bytes(len(raw.queries[1]))), "another query")
    assert_denied(lambda: raw.answer(1, salt=bytes(64)), "another query")
    assert_denied(lambda: raw.answer(1, shape=Shape(t=1, b=1, r=1, batch=2)), "another shape")


def test_a_ticket_fits_one_client(grid, raw):
    grid.new_client("mallory")
    other = Raw(grid, "masked", "mallory")
    other.queries, other.salts, other.ticket = raw.queries, raw.salts, raw.ticket
    assert_denied(lambda: other.answer(1), "another client")


def test_a_ticket_fits_one_version(grid, raw):
    grid.publisher.publish(FILES, "twin", symmetric=True)
    assert_denied(lambda: raw.answer(1, manifest=Raw(grid, "twin").signed), "another version")


def test_no_ticket_or_a_forged_one(raw):
    assert_denied(lambda: raw.answer(1, ticket=None), "Get a ticket")
    forged = SignedTicket(body=raw.ticket.body, signature=os.urandom(64))
    assert_denied(lambda: raw.answer(1, ticket=forged), "signature")


def test_a_ticket_expires_at_the_node_and_at_the_beacon(grid, raw):
    grid.skew[1] = 121
    code, details = refusal(lambda: raw.answer(1))
    assert code is Code.FAILED_PRECONDITION and "expired" in details
    grid.skew = {0: 121}
    code, details = refusal(lambda: raw.answer(1))
    assert code is Code.UNAVAILABLE and "expired" in details


def test_a_skewed_clock_is_reported_as_such(grid):
    grid.skew[0] = 3600
    with pytest.raises(UnavailableError, match="Correct this clock or the beacon's"):
        grid.client.dataset("masked").get("empty")


def test_the_beacon_enforces_the_publishers_parameters(raw):
    request = raw.ticket_request()
    request.shape.b = 0
    code, details = refusal(lambda: raw.beacon.IssueTicket(request))
    assert code is Code.INVALID_ARGUMENT and "publisher fixed" in details


def test_without_the_beacon_no_node_answers(grid, raw):
    with grid.down(0):
        for node in (1, 5, 9):
            assert (
                refusal(lambda node=node: next(raw.nodes[node].Answer(raw.requests(node))))[0]
                is Code.UNAVAILABLE
            )
        with pytest.raises(UnavailableError, match="beacon is unavailable"):
            grid.client.dataset("masked").get("empty")
        assert grid.client.dataset("plain").get("short.txt") == b"hello"


def test_a_mask_outlives_a_restart_and_never_meets_another_query(grid, raw):
    first = raw.answer(1)
    with grid.down(0):
        pass
    raw.buy()
    assert np.array_equal(raw.answer(1), first)
    raw.use(raw.queries | {9: os.urandom(len(raw.queries[9]))})
    raw.buy()
    assert (raw.answer(1) != first).mean() > 0.9


def learned(grid, dataset, files, queries):
    """How many independent combinations of the stored symbols one ticket's answers give away.

    Each column is a sample of (data, answers). A combination is given away exactly when it lies
    in the span of both.
    """
    raw = Raw(grid, dataset)
    raw.use(queries)
    if raw.manifest.masked:
        raw.buy()
    answers = np.vstack([raw.answer(node) for node in raw.nodes])[:, 2:250]
    data = np.vstack([np.frombuffer(each, np.uint8).reshape(-1, 4).T for each in files.values()])[
        :, :248
    ]
    return field.rank(answers) + field.rank(data) - field.rank(np.vstack([answers, data]))


def test_arbitrary_queries_get_no_more_than_the_bound(grid):
    files = {f"{at}": blob(at, 1000) for at in range(8)}
    grid.publisher.publish(files, "bound", symmetric=True)
    grid.publisher.publish(files, "unbound")
    bound, chance = PAPER.S * (PAPER.n - PAPER.k - PAPER.t + 1), random.Random(1)
    trials = [{node: chance.randbytes(16) for node in range(1, 10)} for _ in range(8)]
    assert max(learned(grid, "bound", files, queries) for queries in trials) == bound
    assert learned(grid, "unbound", files, trials[0]) > bound
    honest = Raw(grid, "bound").queries
    assert learned(grid, "bound", files, honest) == PAPER.k


def content_of(raw, index):
    params, found = raw.manifest.params, []

    def accept(padded):
        key = raw.grid.description.publisher_key
        found.append(bytes(slot.verify(key, raw.manifest.version, index, padded).content))
        return True

    out = np.empty(params.padded_bytes(raw.manifest.slot_bytes), np.uint8)
    decoder = Decoder(params, raw.shape.columns, out, accept)
    for node in raw.nodes:
        decoder.add(node, raw.answer(node))
    assert decoder.step() is Progress.DONE
    return found[0]


def test_one_credit_opens_one_key_of_a_bucket(make_grid):
    grid = make_grid(quota=1)
    grid.publisher.publish(ROWS, "paid", key="id", symmetric=True)
    raw = Raw(grid, "paid")
    version, info = raw.manifest.version, raw.manifest.table
    home = {
        row["id"]: bucket.index(
            bucket.hasher(info.salt)(row["id"].encode()), raw.manifest.slot_count
        )
        for row in ROWS
    }
    index = max(home.values(), key=list(home.values()).count)
    wanted, neighbour, *_ = [key for key in home if home[key] == index]
    raw.aim([index])
    blinding, second = oprf.Blinding(version, wanted), oprf.Blinding(version, neighbour)

    for elements in ([blinding.elements[0], second.elements[0]], [], [blinding.elements[0] + b"x"]):
        assert refusal(lambda elements=elements: raw.buy(elements))[0] is Code.INVALID_ARGUMENT
    [evaluation] = raw.buy([blinding.elements[0]]).evaluations
    (key,) = blinding.item_keys([evaluation], raw.manifest.seal.public_key)
    entries = list(bucket.unpack(content_of(raw, index)))
    assert len(entries) > 1
    assert [bucket.cell(row, 0) for row in seal.open_rows(key, entries)] == [wanted]

    assert refusal(lambda: raw.buy([second.elements[0]]))[0] is Code.RESOURCE_EXHAUSTED
    assert raw.buy([blinding.elements[0]]).evaluations[0][64:] == evaluation[64:]


def test_a_key_opens_no_other_file_and_no_other_version(grid):
    raw = Raw(grid, "sealed")
    raw.aim([sorted(FILES).index("long.bin")])
    blinding = oprf.Blinding(raw.manifest.version, "short.txt")
    (key,) = blinding.item_keys(
        raw.buy(blinding.elements).evaluations, raw.manifest.seal.public_key
    )
    with pytest.raises(FormatError, match="does not open"):
        list(seal.open_item(key, content_of(raw, sorted(FILES).index("long.bin"))))
    grid.publisher.publish(FILES, "sealed-twin", sealed=True)
    assert Raw(grid, "sealed-twin").manifest.seal.public_key != raw.manifest.seal.public_key


def test_the_client_checks_the_proof(grid, monkeypatch):
    other = oprf.Evaluator(bytes(32), bytes(16))
    monkeypatch.setattr(
        "starpir_services.beacon.tickets.TicketService._evaluator", lambda *_: other
    )
    with pytest.raises(UnavailableError, match="proof does not match"):
        grid.client.dataset("sealed-table").lookup("00001")
    assert grid.asked() == []


def test_sealed_shares_hold_no_plaintext_at_k_1(make_grid):
    grid = make_grid(Params(3, 1, 1, 0, 0))
    secret = PublisherSecret.load(grid.folder / "publisher/publisher.secret")
    for source, options in ((ROWS, {"key": "id"}), ({"f": b"secret value " * 99}, {})):
        for sealed in (False, True):
            published = grid.publisher.publish(source, "data", sealed=sealed, **options)
            stored = grid.share(1, published).read_bytes()
            assert (b"secret value" in stored) is not sealed
            assert not sealed or b"00123" not in stored
            seed = secret.seal_seed(bytes.fromhex(published.info.version))
            assert not any(seed in path.read_bytes() for path in grid.data(1).glob("*/*"))
