"""Makes sure that a version which builds on another takes the place of just that one."""

import time
from collections.abc import Collection

from starpir.errors import UnavailableError
from starpir.formats.manifest import VerifiedManifest
from starpir.transport.faults import summary
from starpir_services.publisher.fleet import Fleet
from starpir_services.runtime.claims import Claim, Committed, Rank

# The second bid is above any claim that a dead publisher left behind.
_BIDS = 2
# How long to wait for a rival that has claimed to commit or give way.
_RIVAL_PAUSES = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6)


class ConflictError(UnavailableError):
    """Another publisher changed the dataset at the same time."""


def claim(
    fleet: Fleet, nodes: Collection[int], held: VerifiedManifest, parent: Rank, wanted: Rank
) -> Rank:
    """The rank to sign: `wanted`, or a higher one. `held` is a version that the nodes have."""
    name = held.value.name
    for _ in range(_BIDS):
        outcome = fleet.commit(nodes, held, fleet.claim(name, wanted, parent))
        replies = outcome.replies.values()
        if any(each.newest.value.rank > parent for each in replies):
            break
        if not replies:
            raise UnavailableError(f"Nothing was changed ({summary(outcome.faults)}). Try again.")
        if not (higher := rivals(replies, wanted)):
            return wanted
        serial, created, _ = max(higher).rank
        wanted = serial, created + 1, wanted[2]
    raise ConflictError(
        f"Another publisher changed '{name}' meanwhile, so this changed nothing. Run it again."
    )


def confirm(fleet: Fleet, signed: VerifiedManifest, replies: dict[int, Committed]) -> None:
    """Raises unless the committed version stands, or has given way to one that came after it."""
    value = signed.value
    for pause in _RIVAL_PAUSES:
        newest = max((each.newest.value for each in replies.values()), key=lambda each: each.rank)
        higher = rivals(replies.values(), value.rank)
        if newest.rank > value.rank and (higher or newest.serial == value.serial):
            break
        if not higher:
            return
        time.sleep(pause)
        replies = replies | fleet.commit(list(replies), signed).replies
    raise ConflictError(
        f"Another publisher changed '{value.name}' at the same moment, and its version takes the "
        "place of this one without these changes. Run this again."
    )


def rivals(replies: Collection[Committed], rank: Rank) -> list[Claim]:
    return [claim for each in replies for claim in each.claims if claim.overrides(rank)]
