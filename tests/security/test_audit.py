"""An owner who plants a bad slot learns nothing from an audit of whether it was hit."""

import asyncio

import pytest

from starpir import UnavailableError, limits
from starpir.errors import BusyError
from starpir.formats import slot
from starpir.transport.channels import Channels
from support.grid import Script

NAMES = [f"file-{number}" for number in range(limits.MAX_BATCH + 50)]


@pytest.fixture
def planted(grid, monkeypatch):
    """A paid folder whose first slot carries the signature of another."""
    build = slot.build
    with monkeypatch.context() as patch:
        patch.setattr(slot, "build", lambda key, id, at, *rest: build(key, id, at or 1, *rest))
        grid.publisher.publish(dict.fromkeys(NAMES, b"content"), "planted", symmetric=True)
    return "planted"


def test_the_servers_see_the_same_whether_or_not_it_verifies(grid, planted, monkeypatch):
    events, verify, close = [], slot.verify, Channels.close

    async def closing(self):
        events.append("hang up")
        await close(self)

    async def busy(*_):
        raise BusyError("Busy.")
        yield

    async def unhurried(honest, requests):
        await asyncio.sleep(0.1)
        async for response in honest:
            events.append("answer")
            yield response

    monkeypatch.setattr(slot, "verify", lambda *given: events.append("verify") or verify(*given))
    monkeypatch.setattr(Channels, "close", closing)
    views = []
    for names in (NAMES[1:], NAMES[:-1]):
        docs = grid.new_client().dataset(planted)
        docs.names()
        grid.reset()
        events.clear()
        grid.scripts = {4: Script(answer=busy), 9: Script(answer=unhurried)}
        before = sum(each.used for each in grid.publisher.policy.usage(dataset=planted))
        if NAMES[0] in names:
            with pytest.raises(UnavailableError, match="do not verify"):
                docs.get_many(names, audit=True)
        else:
            assert docs.get_many(names, audit=True) == [b"content"] * len(names)
        spent = sum(each.used for each in grid.publisher.policy.usage(dataset=planted)) - before
        views.append((grid.asked(), spent, events[: events.index("verify")]))
    assert views[0] == views[1]
    twice_each = sorted(2 * list(range(1, 10)))
    assert views[0] == (twice_each, len(NAMES) - 1, ["answer", "answer", "hang up"])
