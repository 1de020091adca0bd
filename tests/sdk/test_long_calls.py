"""Calls that outlast a connection, a ticket or a version, and faults that strain the budget."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import pytest

import starpir
from starpir import limits
from starpir.engine import tickets
from starpir.formats import slot
from starpir.scheme.params import Params
from starpir.v1 import storage_pb2 as pb
from support.grid import HANG, LIE, PAPER, Script, eventually
from support.raw import Raw
from support.samples import FILES


def test_closing_a_client_ends_its_calls_with_our_own_error(grid):
    grid.scripts = dict.fromkeys(range(1, 10), Script(answer=HANG.answer))
    client = grid.new_client()
    with ThreadPoolExecutor(1) as pool:
        read = pool.submit(client.dataset("plain").get, "empty")
        eventually(lambda: len(grid.asked()) == 9)
        client.close()
        with pytest.raises(starpir.Error, match="closed"):
            read.result()


def test_an_audit_of_several_requests_survives_a_hung_node(grid):
    grid.publisher.publish({"a": b"a"}, "tiny", symmetric=True)
    grid.scripts = {5: HANG}
    names = ["a"] * (limits.MAX_BATCH + 1)
    got = grid.client.dataset("tiny").retrieve_many(names, audit=True, timeout=10)
    assert len(got) == len(names) and got[0].report.silent == [5]


def test_a_node_that_is_asked_late_gets_a_fresh_ticket_for_free(make_grid, monkeypatch):
    monkeypatch.setattr(tickets, "_RENEW_SECONDS", 0)
    grid = make_grid(PAPER)
    grid.publisher.publish(FILES, "paid", symmetric=True)
    answered = []

    async def slowly(honest, requests):
        async for response in honest:
            answered.append(response)
            if len(answered) == PAPER.K:
                grid.skew |= dict.fromkeys(range(10), 200)
                response.data = bytes(len(response.data))
            yield response

    grid.scripts = dict.fromkeys(range(1, 10), Script(answer=slowly))
    assert grid.client.dataset("paid").get("short.txt", thrifty=True) == b"hello"
    assert sum(each.used for each in grid.publisher.policy.usage()) == 1


def test_one_node_cannot_lead_a_client_to_a_version_short_of_the_newest(make_grid):
    grid = make_grid(PAPER)
    docs, later = grid.client.dataset("docs"), []
    for number in range(4):
        grid.publisher.publish({"a": b"%d" % number}, "docs")
        later.append(Raw(grid, "docs").signed)
        if number == 0:
            docs.get("a", audit=True)

    async def one_step_ahead(honest, requests):
        following = min(later.index(requests[0].manifest) + 1, 2)
        yield pb.AnswerResponse(newer=later[following])

    async def keeping_quiet(honest, requests):
        await asyncio.sleep(0.2)
        async for response in honest:
            yield response

    grid.scripts = dict.fromkeys(range(2, 10), Script(answer=keeping_quiet))
    grid.scripts[1] = Script(answer=one_step_ahead)
    assert docs.get("a") == b"3"


def test_a_cached_version_yields_to_what_another_process_has_used(make_grid):
    grid = make_grid(PAPER)
    docs = grid.client.dataset("docs")
    grid.publisher.publish({"a": b"old"}, "docs")
    docs.get("a", audit=True)
    grid.publisher.publish({"a": b"new"}, "docs")
    grid.new_client().dataset("docs").get("a")

    async def no_news(honest, requests):
        async for response in honest:
            yield pb.AnswerResponse(data=response.data)

    grid.scripts = dict.fromkeys(range(1, 10), Script(answer=no_news))
    assert docs.get("a") == b"new"


def test_a_dataset_survives_as_many_faults_as_its_own_parameters_allow(grid):
    grid.publisher.publish(FILES, "sturdy", k=1, b=3, r=1)

    async def deny_it(honest):
        raise starpir.NotFoundError("No.")

    async def unhurried(honest):
        await asyncio.sleep(0.1)
        return honest

    grid.scripts = dict.fromkeys(range(1, 8), Script(manifest=deny_it, answer=HANG.answer))
    grid.scripts |= dict.fromkeys((8, 9), Script(manifest=unhurried))
    docs = grid.new_client().dataset("sturdy")
    assert docs.get("short.txt") == docs.get("short.txt", thrifty=True, timeout=9) == b"hello"


def test_a_batch_searches_once(make_grid, monkeypatch):
    grid = make_grid(Params(12, 4, 1, 2, 0))
    grid.publisher.publish({"a": b"a"}, "docs")
    grid.scripts = dict.fromkeys((1, 2, 3, 5), LIE)
    checks, real = [], slot.verify
    monkeypatch.setattr(slot, "verify", lambda *given: checks.append(1) or real(*given))
    assert grid.client.dataset("docs").get_many(["a"] * 100) == [b"a"] * 100
    # 495 subsets of twelve answers, and fewer for each smaller number on the way there.
    assert len(checks) < 1000 + 3 * 100
