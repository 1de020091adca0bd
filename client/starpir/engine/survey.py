"""Asks every node which versions it holds, for as long as the policy wants to hear more."""

from collections.abc import Awaitable, Callable, Sequence

from starpir.engine.versions import Survey, VersionPolicy
from starpir.formats.manifest import VerifiedManifest
from starpir.transport import calls
from starpir.transport.channels import Channels
from starpir.transport.fanout import Fanout, retried_afresh
from starpir.transport.faults import Cause, count, too_many
from starpir.transport.holdings import get_manifest, list_holdings

Offers = dict[int, Sequence[VerifiedManifest]]

_BRIEF_SECONDS = 1.0


async def one_dataset(
    channels: Channels, dataset: str, policy: VersionPolicy, deadline: calls.Deadline
) -> Offers:
    async def ask(node: int) -> Sequence[VerifiedManifest]:
        return [await get_manifest(channels, node, dataset, deadline)]

    return await _survey(channels, ask, policy, deadline)


async def every_dataset(
    channels: Channels, policy: VersionPolicy, deadline: calls.Deadline
) -> Offers:
    async def ask(node: int) -> Sequence[VerifiedManifest]:
        return [held.manifest for held in (await list_holdings(channels, node, deadline)).values()]

    return await _survey(channels, ask, policy, deadline)


async def _survey(
    channels: Channels,
    ask: Callable[[int], Awaitable[Sequence[VerifiedManifest]]],
    policy: VersionPolicy,
    deadline: calls.Deadline,
) -> Offers:
    async with Fanout(retried_afresh(channels, ask), deadline) as fanout:
        fanout.start(channels.party.description.numbers)
        brief: calls.Deadline | None = None
        while True:
            await fanout.wait(brief.left if brief else None)
            offers = [[each.value for each in reply] for reply in fanout.replies.values()]
            offers += [[]] * count(fanout.faults, Cause.GONE)
            denied, waited = count(fanout.faults, Cause.DENIED), bool(brief and not brief.left)
            match policy.survey(offers, denied, len(fanout.pending), waited):
                case Survey.CHOOSE:
                    return fanout.replies
                case Survey.FAIL:
                    raise too_many(fanout.faults, "Too few nodes answered", policy.budget)
                case Survey.WAIT_BRIEFLY:
                    brief = brief or deadline.within(_BRIEF_SECONDS)
