"""Changes a dataset at the cost of what differs, or by a full publish where that cannot be."""

import contextlib
import os
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from starpir import limits, text
from starpir.errors import InputError, UnavailableError
from starpir.formats import history
from starpir.formats.shape import PROTOCOL
from starpir.results import DatasetInfo
from starpir_services.publisher import rereading, sources
from starpir_services.publisher.digests import DigestStore
from starpir_services.publisher.fleet import Fleet
from starpir_services.publisher.folderdiff import FolderDifference
from starpir_services.publisher.opening import Source
from starpir_services.publisher.parent import Difference, Parent
from starpir_services.publisher.progress import Progress
from starpir_services.publisher.release import Published, Release
from starpir_services.publisher.signing import sealer_of
from starpir_services.publisher.sources.table import check_unicode
from starpir_services.publisher.tablediff import TableDifference
from starpir_services.runtime.keys import PublisherSecret

Keys = str | os.PathLike[str] | Iterable[str]


@dataclass(frozen=True)
class Updated(Published):
    """The counts are of rows or files. Unless `committed`, `info` describes the version that stays.

    `full_publish` is why all was sent again, or would be. `moved_bytes` went to and from the nodes.
    """

    added: int
    changed: int
    removed: int
    committed: bool
    dry_run: bool
    full_publish: str | None
    moved_bytes: int


@dataclass(frozen=True)
class Edit:
    """A whole `source`, or else what to `put` and `remove`."""

    source: Source | None
    put: Source | None
    remove: list[str] | None
    reading: sources.TableOptions = field(default_factory=sources.TableOptions)
    force: bool = False
    full: bool = False
    dry_run: bool = False

    def __post_init__(self) -> None:
        edits = self.put is not None or self.remove is not None
        if self.source is not None and edits:
            raise InputError("Give either a whole SOURCE, or --put and --remove.")
        if self.source is None and not edits and not self.full:
            raise InputError("Give a SOURCE, or --put or --remove.")


def keys_to_remove(keys: Keys) -> list[str]:
    """A path names a file with one on each line. A bare string could be taken either way."""
    if isinstance(keys, os.PathLike):
        return [line for _, line in sources.read_lines(keys)]
    listed = list(keys)
    if isinstance(keys, str | bytes) or not all(isinstance(each, str) for each in listed):
        raise InputError("Give `remove` a list of keys or names as text, or a file's pathlib.Path.")
    for each in listed:
        check_unicode(each, "remove")
    return listed


def update(
    fleet: Fleet,
    secret: PublisherSecret,
    store: DigestStore,
    release: Release,
    parent: Parent,
    edit: Edit,
    progress: Progress,
) -> Updated:
    with contextlib.ExitStack() as stack:
        found, reading = _difference(parent, edit, stack, progress)
        changes, settings = found.changes, replace(parent.settings, reading=reading)
        if refusal := _refusal(parent, found, edit.force):
            if not edit.dry_run:
                raise InputError(f"Nothing was changed: {refusal}")
            found.notes.append(f"This would be refused: {refusal}")
        reason = "that was asked for" if edit.full else None
        if found.differs and not reason:
            reason = found.outgrown or _obstacle(fleet, release, parent, found)
        committed = (found.differs or edit.full) and not edit.dry_run
        if not committed:
            info, share_bytes = DatasetInfo.of(parent.value), parent.recovery.share_bytes
            published = Published(info, changes.before, share_bytes, [], False, found.notes)
            digests = None if found.differs else parent.digests
        elif reason:
            draft = found.whole(parent.sealer and sealer_of(secret, release.version))
            published, digests = release.publish(draft, settings, progress), draft.digests
        else:
            draft = found.patch(release.version)
            published = release.publish(draft, settings, progress)
            digests = found.digests(draft)
    if digests and not edit.dry_run:
        store.save((release.signed or release.parent).value, digests)
    return Updated(
        **vars(published),
        added=changes.added,
        changed=changes.changed,
        removed=changes.removed,
        committed=committed,
        dry_run=edit.dry_run,
        full_publish=reason,
        moved_bytes=release.sent_bytes + parent.recovery.read_bytes,
    )


def _difference(
    parent: Parent, edit: Edit, stack: contextlib.ExitStack, progress: Progress
) -> tuple[Difference, sources.TableOptions]:
    """Also gives the options by which the next whole source is to be read."""
    whole, reading = edit.source is not None, parent.settings.reading
    given, remove = edit.source if whole else edit.put, None if whole else edit.remove or []
    if (info := parent.value.table) is None:
        folder = rereading.open_files(
            parent, {} if given is None else given, edit.reading, whole, stack
        )
        return FolderDifference(parent, folder, remove, progress), reading
    table = None
    if given is not None:
        table = rereading.open_rows(parent, info, given, edit.reading, whole, stack)
    if table and whole and isinstance(given, str | os.PathLike):
        reading = table.reading
    return TableDifference(parent, info, table, remove, stack, progress), reading


def _refusal(parent: Parent, found: Difference, force: bool) -> str | None:
    changes, name = found.changes, parent.value.name
    unit = "rows" if parent.value.table else "files"
    if not changes.after:
        return f"it would remove all {unit} of '{name}'. For that, run `starpir delete {name}`."
    remedy = "Check the source, or pass --force."
    if found.lost_columns and not force:
        lost = text.printable(", ".join(found.lost_columns), 200)
        return f"the source lacks a column that '{name}' has: {lost}. {remedy}"
    if 2 * changes.removed > changes.before and not force:
        return (
            f"it would remove {changes.removed:,} of the {changes.before:,} {unit} of '{name}', "
            f"change {changes.changed:,} and add {changes.added:,}. {remedy}"
        )
    return None


def _obstacle(fleet: Fleet, release: Release, parent: Parent, found: Difference) -> str | None:
    """Why the servers or the clients could not take a patch."""
    record = history.RECORD_OVERHEAD + history.FINGERPRINT_BYTES * found.superseded
    if len(parent.recovery.history.packed) + record > limits.MAX_HISTORY_BYTES:
        return f"the history of updates has reached {text.byte_size(limits.MAX_HISTORY_BYTES)}"
    holdings = fleet.versions(parent.value.name, release.live).replies
    if old := [node for node, each in holdings.items() if not each.updatable]:
        return f"an earlier release runs on {text.nodes(sorted(old))}"
    if behind := [node for node, each in holdings.items() if not each.has(parent.value.version)]:
        return f"the last version is missing on {text.nodes(sorted(behind))}"
    # A beacon that serves a later format is not of the first release.
    if parent.value.masked and parent.value.format == 1:
        try:
            if fleet.beacon_protocol() < PROTOCOL:
                return "an earlier release runs on the beacon"
        except UnavailableError:
            return "the beacon did not say which release it runs"
    return None
