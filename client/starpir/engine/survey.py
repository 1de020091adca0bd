"""Asks the nodes which versions they have, and stops as soon as the replies settle it."""

from collections.abc import Awaitable, Callable
from typing import TypeVar

from starpir.formats.manifest import VerifiedManifest
from starpir.transport import calls
from starpir.transport.channels import Channels
from starpir.transport.fanout import Fanout
from starpir.transport.faults import Cause, count, too_many
from starpir.transport.holdings import list_holdings, newest_among

Reply = TypeVar("Reply")

# With too few replies for certainty, how long the other nodes get.
_PATIENCE_SECONDS = 1.0


async def survey(
    channels: Channels,
    ask: Callable[[int], Awaitable[Reply]],
    deadline: calls.Deadline,
    useful: Callable[[Reply], bool] = lambda _: True,
    spare_of: Callable[[Reply], int] = lambda _: 0,
) -> Fanout[Reply]:
    """Replies from 2b+r+1 nodes, of which one at least is honest and up to date.

    A reply's `spare_of` may raise the cluster's 2b+r. Where that many cannot be promised, n-2b-r
    replies do after a short wait, which is also made before concluding that there is nothing.
    """
    description = channels.party.description
    params = description.params
    async with Fanout(ask, deadline) as fanout:
        fanout.start(description.numbers)
        patience: calls.Deadline | None = None
        while True:
            await fanout.wait(patience.left if patience else None)
            heard = len(fanout.replies) + count(fanout.faults, Cause.GONE)
            found = any(map(useful, fanout.replies.values()))
            spare = max([params.spare, *map(spare_of, fanout.replies.values())])
            if heard > spare and found:
                return fanout
            passable = heard >= min(params.n - spare, spare + 1)
            # A dataset with a smaller k can be read from fewer nodes than the cluster's K.
            if not fanout.pending and (passable or found):
                return fanout
            if patience and not patience.left:
                return fanout
            if not fanout.pending or count(fanout.faults, Cause.DENIED) > params.spare:
                raise too_many(fanout.faults, "Too few nodes answered", params.spare)
            if passable and not patience:
                patience = deadline.within(_PATIENCE_SECONDS)


async def newest_of_each(
    channels: Channels, deadline: calls.Deadline
) -> dict[str, VerifiedManifest]:
    """Every dataset's newest manifest, deleted ones included."""
    fanout = await survey(channels, lambda node: list_holdings(channels, node, deadline), deadline)
    return newest_among(fanout.replies.values())
