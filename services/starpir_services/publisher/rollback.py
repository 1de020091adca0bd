"""Makes an earlier version the newest again.

Its manifest is signed again under a higher serial. The id and the shares stay, so nothing is
uploaded, and a client that could read the version before still can.
"""

from dataclasses import dataclass
from pathlib import Path

from starpir import text
from starpir.errors import InputError, NotFoundError, UnavailableError
from starpir.formats.manifest import VerifiedManifest
from starpir_services.publisher import fallback, repair
from starpir_services.publisher.fleet import Fleet
from starpir_services.publisher.progress import Progress
from starpir_services.publisher.recovery import Recovery
from starpir_services.publisher.release import Published, Release
from starpir_services.publisher.settings import Settings
from starpir_services.runtime.keys import PublisherSecret


@dataclass(frozen=True)
class RolledBack(Published):
    """`restored` is the serial that the content had before. `items` is 0 for a table that the
    first release published."""

    restored: int


def rollback(
    fleet: Fleet,
    secret: PublisherSecret,
    release: Release,
    serial: int | None,
    spool: Path | None,
    progress: Progress,
) -> RolledBack:
    newest = release.parent
    name, asked = newest.value.name, fleet.versions(newest.value.name, release.live)
    release.leave_out(asked.faults)
    if old := sorted(node for node, each in asked.replies.items() if not each.updatable):
        # It would remove the share when the earlier manifest's grace ends.
        raise UnavailableError(
            f"Nothing was changed: an earlier release runs on {text.nodes(old)}, which cannot roll "
            "back. Ask for an upgrade, or publish the earlier source again."
        )
    target = _target(newest, fallback.standing(newest, asked.replies.values()), serial)
    value = target.value
    holders = sorted(node for node, each in asked.replies.items() if each.has(value.version))
    # Fewer could all be nodes that lie, or that missed what ended it.
    needed = min(max(value.params.k, value.params.spare + 1), value.params.n - value.params.r)
    if len(holders) < needed:
        raise NotFoundError(
            f"Nothing was changed: only {len(holders)} nodes still hold serial {value.serial} of "
            f"'{name}', and a rollback takes {needed}. Publish the earlier source again."
        )
    recovery = Recovery(fleet, target, holders, spool)
    for node in asked.replies.keys() - holders:
        repair.rebuild(fleet, recovery, node, progress)
    settings = Settings.of(value, secret)
    items = settings.items if settings else 0 if value.table else value.slot_count
    published = release.restore(target, items, recovery.share_bytes)
    return RolledBack(**vars(published), restored=value.serial)


def _target(
    newest: VerifiedManifest, versions: list[VerifiedManifest], serial: int | None
) -> VerifiedManifest:
    value = newest.value
    if serial is not None:
        target = fallback.with_serial(versions, serial)
        if target.value.version == value.version:
            raise InputError(f"Serial {serial} is what '{value.name}' holds already.")
        return target
    # One with the newest's serial lost a race, and was never the version before it.
    for each in versions:
        if each.value.serial < value.serial and each.value.version != value.version:
            return each
    raise NotFoundError(
        f"The nodes hold no earlier version of '{value.name}'. One stays for their grace period, "
        "unless a deletion or a stronger mode ends it. Publish the earlier source again."
    )
