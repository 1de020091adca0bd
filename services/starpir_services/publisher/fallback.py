"""Finds the versions before a dataset's newest: for a rollback, or when that one is lost."""

import contextlib
from collections.abc import Iterable, Sequence
from pathlib import Path

from starpir import text
from starpir.errors import NotFoundError, UnavailableError
from starpir.formats.manifest import Kind, VerifiedManifest
from starpir.transport.holdings import HeldVersions
from starpir_services.publisher.fleet import Fleet
from starpir_services.publisher.recovery import Recovery


def standing(newest: VerifiedManifest, holdings: Iterable[HeldVersions]) -> list[VerifiedManifest]:
    """The versions that any node holds and none has ended, newest first.

    A node that was down may still hold one that a deletion or a stronger mode ended.
    """
    known = {newest, *(manifest for each in holdings for manifest in each.held)}
    return [
        manifest
        for manifest in sorted(known, key=lambda each: each.value.rank, reverse=True)
        if manifest.value.kind is not Kind.DELETED
        and not any(each.value.ends(manifest.value) for each in known)
    ]


def with_serial(versions: Sequence[VerifiedManifest], serial: int) -> VerifiedManifest:
    for each in versions:
        if each.value.serial == serial:
            return each
    held = ", ".join(map(str, sorted({each.value.serial for each in versions})))
    raise NotFoundError(f"The nodes do not hold serial {serial}. They hold {held}.")


def recover(
    fleet: Fleet, newest: VerifiedManifest, nodes: Sequence[int], spool: Path | None
) -> tuple[Recovery, list[str]]:
    """Opens the newest version that k of these nodes hold, with a note if that is an older one."""
    try:
        return Recovery(fleet, newest, nodes, spool), []
    except UnavailableError:
        value = newest.value
        holdings = fleet.versions(value.name, nodes).replies
        holders = [node for node, each in sorted(holdings.items()) if each.has(value.version)]
        for older in standing(newest, holdings.values()):
            if older.value.version != value.version:
                with contextlib.suppress(UnavailableError):
                    return Recovery(fleet, older, nodes, spool), [
                        f"Serial {value.serial} of '{value.name}' takes {value.params.k} nodes and "
                        f"is on {text.nodes(holders) if holders else 'none'}, so this used serial "
                        f"{older.value.serial}. To make that the newest, run `starpir rollback "
                        f"{value.name} --serial {older.value.serial}`."
                    ]
        raise
