import asyncio
import itertools
import os
import random

import numpy as np
import pytest

from starpir import UnavailableError, field
from starpir.errors import BusyError, DeniedError
from starpir.v1 import storage_pb2 as pb
from starpir_services.beacon import masks
from starpir_services.runtime import interceptor
from support.grid import HANG, LIE, PAPER, Script, altering
from support.samples import FILES, WIDE, blob

LONG = FILES["long.bin"]
FLIP = altering(lambda data: data[:-1] + bytes([data[-1] ^ 1]))


def add(data, error):
    return (np.frombuffer(data, np.uint8) ^ error).tobytes()


def conspirator(node, honest_roots):
    """Adds a polynomial that vanishes at five honest nodes, so that eight nodes agree on it."""
    value = 1
    for root in honest_roots:
        value = field.MUL[value, node ^ root]
    return altering(lambda data: add(data, np.uint8(value)))


@pytest.mark.parametrize("kind", ["random", "bit", "polynomial"])
def test_every_set_of_three_bad_nodes(grid, kind):
    docs = grid.client.dataset("plain")
    for bad in itertools.combinations(range(1, 10), 3):
        honest = [node for node in range(1, 10) if node not in bad]
        grid.scripts.clear()
        for node in bad:
            grid.scripts[node] = {"random": LIE, "bit": FLIP}.get(kind) or conspirator(
                node, honest[:5]
            )
        got = docs.retrieve("long.bin", audit=True)
        assert got.data == LONG
        # Errors that agree can have a second explanation, in which honest nodes are the wrong ones.
        assert got.report.lying == [] and len(got.report.suspect) == 3
        assert kind != "random" or got.report.suspect == list(bad)


def test_four_bad_nodes_give_an_error(grid):
    for bad in random.Random(4).sample(list(itertools.combinations(range(1, 10), 4)), 6):
        grid.scripts = dict.fromkeys(bad, LIE)
        with pytest.raises(UnavailableError, match="do not verify"):
            grid.client.dataset("masked").get("long.bin")


def test_one_node_cannot_turn_a_failure_into_a_refusal(grid):
    async def deny(*_):
        raise DeniedError("No.")
        yield

    grid.scripts = {1: LIE, 2: LIE, 3: LIE, 4: Script(answer=deny)}
    with pytest.raises(UnavailableError):
        grid.client.dataset("plain").get("empty")


@pytest.mark.parametrize("dataset", ["plain", "sealed"])
@pytest.mark.parametrize("thrifty", [False, True])
def test_hung_nodes_are_not_waited_for_nor_blamed(grid, dataset, thrifty):
    grid.scripts = {1: HANG, 2: HANG, 3: LIE}
    client = grid.new_client()
    got = client.dataset(dataset).retrieve("long.bin", timeout=1e5, thrifty=thrifty)
    assert got.data == LONG
    assert got.report.silent == []


def test_an_audit_waits_for_the_hung_node_and_names_it(grid):
    grid.scripts = {5: HANG, 3: FLIP}
    report = grid.client.dataset("masked").retrieve("empty", audit=True, timeout=3).report
    assert (report.lying, report.suspect, report.silent) == ([3], [], [5])


def test_too_many_hung_nodes_end_at_the_deadline(grid):
    grid.scripts = dict.fromkeys(range(1, 5), HANG)
    with pytest.raises(UnavailableError, match="nodes 1, 2, 3, 4: no answer in time"):
        grid.client.dataset("plain").get("empty", timeout=2)


def test_faults_may_move_between_rounds(grid):
    def lying_in(round_):
        def change(data):
            rows = np.frombuffer(data, np.uint8).reshape(2, -1).copy()
            rows[round_] ^= 0x55
            return rows.tobytes()

        return altering(change)

    grid.scripts = {1: lying_in(0), 2: lying_in(1)}
    with grid.down(9):
        got = grid.client.dataset("masked").retrieve("long.bin", audit=True)
    assert (got.data, got.report.lying, got.report.silent) == (LONG, [1, 2], [9])


async def endless(honest, requests):
    first = await anext(honest)
    while True:
        yield first


async def empty_forever(*_):
    while True:
        yield pb.AnswerResponse()


async def trickle(honest, requests):
    for byte in (await anext(honest)).data:
        yield pb.AnswerResponse(data=bytes([byte]))
        await asyncio.sleep(1)


async def nothing(*_):
    return
    yield


async def fails_after_its_last_byte(honest, requests):
    async for response in honest:
        yield response
    raise BusyError("\x1b[2Jgone")


async def forged_news(honest, requests):
    async for response in honest:
        response.newer.body, response.newer.signature = (
            requests[0].manifest.body + b"\x18\x63",
            bytes(64),
        )
        yield response


HOSTILE = {
    "short": altering(lambda data: data[:-1]),
    "long": altering(lambda data: data + b"x"),
    "huge": altering(lambda data: bytes(20 << 20)),
    "endless": Script(answer=endless),
    "empty forever": Script(answer=empty_forever),
    "trickle": Script(answer=trickle),
    "nothing": Script(answer=nothing),
    "late failure": Script(answer=fails_after_its_last_byte),
    "forged news": Script(answer=forged_news),
}


@pytest.mark.parametrize(
    ("dataset", "content"), [("plain", LONG), ("wide", WIDE)], ids=["one chunk", "two"]
)
@pytest.mark.parametrize("kind", HOSTILE)
def test_a_hostile_stream_is_that_nodes_fault(grid, monkeypatch, kind, dataset, content):
    # A hostile node need not keep to a single reply.
    monkeypatch.setattr(interceptor, "_SINGLE_PATHS", ())
    grid.scripts = dict.fromkeys((2, 4, 6), HOSTILE[kind])
    assert grid.client.dataset(dataset).get("long.bin", timeout=1e5) == content
    got = grid.client.dataset(dataset).retrieve("long.bin", audit=True, timeout=4)
    assert got.data == content
    assert got.report.lying + got.report.silent == list(got.report.faults) == [2, 4, 6]
    assert "\x1b" not in "".join(got.report.faults.values())


def test_a_node_that_fails_midway(grid):
    content = blob(5, 4_500_000)
    grid.publisher.publish({"big": content}, "midway", symmetric=True)

    async def half(honest, requests):
        yield await anext(honest)
        raise BusyError("gone")

    grid.scripts = {1: Script(answer=half), 2: LIE}
    got = grid.client.dataset("midway").retrieve("big", audit=True)
    assert (got.data, got.report.lying, got.report.silent) == (content, [2], [1])


def test_an_answer_from_an_old_version_is_a_lie(grid):
    grid.publisher.publish({"a": b"old"}, "stale")
    grid.client.dataset("stale").get("a", audit=True)
    old = next(asked[0].manifest for _, how, asked in grid.seen if how == "Answer")
    grid.publisher.publish({"a": b"new"}, "stale")

    async def from_old(honest, requests):
        requests[0].manifest.CopyFrom(old)
        async for response in honest:
            yield pb.AnswerResponse(data=response.data)

    async def old_manifest(honest):
        return pb.GetManifestResponse(manifest=old)

    grid.scripts = {4: Script(answer=from_old, manifest=old_manifest)}
    got = grid.new_client("fresh").dataset("stale").retrieve("a", audit=True)
    assert (got.data, got.report.lying) == (b"new", [4])

    async def unhurried(honest):
        await asyncio.sleep(1.5)
        return honest

    grid.scripts |= dict.fromkeys((1, 2, 3, 5, 6, 7, 8, 9), Script(manifest=unhurried))
    assert grid.new_client("fresher").dataset("stale").info().serial == 2


@pytest.mark.parametrize("kind", ["garbage", "altered", "another dataset"])
def test_forged_manifests(grid, kind):
    grid.client.dataset("plain").get("empty")
    other = next(asked[0].manifest for _, how, asked in grid.seen if how == "Answer")

    async def forge(honest):
        if kind == "another dataset":
            return pb.GetManifestResponse(manifest=other)
        body = honest.manifest.body
        honest.manifest.body = os.urandom(99) if kind == "garbage" else body + b"\x18\x63"
        return honest

    grid.scripts = dict.fromkeys((1, 2, 3), Script(manifest=forge))
    got = grid.new_client().dataset("masked").retrieve("long.bin", audit=True)
    assert (got.data, got.report.lying) == (LONG, [1, 2, 3])


@pytest.mark.parametrize("kind", ["wrong", "endless", "hung"])
def test_bad_lists_of_names(grid, kind):
    async def names(honest):
        data = (await anext(honest)).data
        if kind == "hung":
            await asyncio.Event().wait()
        yield pb.GetNamesResponse(data=data.replace(b"empty", b"EMPTY"))
        while kind == "endless":
            yield pb.GetNamesResponse(data=data)

    grid.scripts = dict.fromkeys(range(1, 9), Script(names=names))
    assert grid.new_client().dataset("plain").names() == sorted(FILES)


def test_an_endless_listing(grid):
    async def again_and_again(honest):
        first = await anext(honest)
        while True:
            yield first

    grid.scripts = {1: Script(listing=again_and_again)}
    status = grid.client.status()
    assert "twice" in status.nodes[0].problems[0]
    assert "plain" in [each.name for each in grid.client.datasets()]


def test_a_busy_node_is_asked_again_with_the_same_bytes(grid):
    refused = set()

    async def busy_once(honest, requests):
        if requests[0].salt not in refused:
            refused.add(requests[0].salt)
            raise BusyError("busy")
        async for response in honest:
            yield response

    grid.scripts = dict.fromkeys(range(1, 10), Script(answer=busy_once))
    assert grid.client.dataset("masked").get("long.bin") == LONG
    sent = [
        (node, asked[0].SerializeToString()) for node, how, asked in grid.seen if how == "Answer"
    ]
    assert len(sent) >= 9 + PAPER.K and len(set(sent)) == 9


def test_bad_masks_cause_an_error_never_wrong_data(grid, monkeypatch):
    def noise(key, chunk, dimension, size, nodes):
        return np.frombuffer(os.urandom(len(nodes) * size), np.uint8).reshape(-1, size)

    monkeypatch.setattr(masks, "chunk_masks", noise)
    with pytest.raises(UnavailableError, match="masks are wrong"):
        grid.client.dataset("masked").get("short.txt")


def tampering_with_slot(victim):
    """The error that a changed byte at the start of one stored slot adds to an answer."""

    async def answer(honest, requests):
        query = np.frombuffer(requests[0].query, np.uint8).reshape(2, len(FILES))
        async for response in honest:
            rows = np.frombuffer(response.data, np.uint8).reshape(2, -1).copy()
            rows[:, 0] ^= query[:, victim]
            yield pb.AnswerResponse(data=rows.tobytes())

    return Script(answer=answer)


def in_padding(data):
    """A column that is padding for every file but the longest."""
    rows = np.frombuffer(data, np.uint8).reshape(2, -1).copy()
    rows[:, 5000] ^= 1
    return rows.tobytes()


@pytest.mark.parametrize("spares", [0, 3], ids=["no spare node", "spare nodes"])
@pytest.mark.parametrize(
    "script",
    [altering(in_padding), tampering_with_slot(0), tampering_with_slot(3), LIE],
    ids=["padding", "short slot", "long slot", "random"],
)
def test_no_selective_failure(grid, monkeypatch, script, spares):
    """With the order of asking fixed, all that the nodes see is equal for every item."""
    monkeypatch.setattr("secrets.SystemRandom.shuffle", lambda self, order: None)
    monkeypatch.setattr("starpir.engine.scheduler._LATE_SECONDS", 1e5)
    trust = {"b": 1, "r": 1} if spares else {"t": 4, "b": 0, "r": 0}
    views = []
    for name in FILES:
        docs = grid.new_client().dataset("plain")
        grid.reset()
        docs.get("empty", audit=True)
        grid.reset()
        grid.scripts[2] = script
        try:
            outcome = docs.get(name, thrifty=True, **trust) == FILES[name]
        except UnavailableError as error:
            outcome = str(error)
        calls = [(node, how, [each.ByteSize() for each in asked]) for node, how, asked in grid.seen]
        first = 9 - spares
        views.append((outcome, sorted(calls[:first]), calls[first:]))
    assert all(view == views[0] for view in views)
    assert (views[0][0] is True, len(views[0][2])) == ((True, 1) if spares else (False, 0))
