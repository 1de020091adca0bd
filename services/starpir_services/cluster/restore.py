"""Makes the owner's folder from a backup, and catches up on what the nodes remember since."""

import os
import tomllib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from starpir import files, text
from starpir.errors import Error, InputError
from starpir.formats.manifest import Kind, VerifiedManifest
from starpir.formats.names import check_label
from starpir_services.beacon import announcements, dump, mark, schema, succession
from starpir_services.beacon.config import is_postgres
from starpir_services.beacon.database import Database, Execute
from starpir_services.cluster import archive, folders
from starpir_services.cluster.owner import OwnerFolder

_MOST_NAMED = 20


@dataclass
class _Remembered:
    """`revoked` counts the nodes that refuse each name. `versions` is None if too few told."""

    revoked: Counter[str] = field(default_factory=Counter)
    unheard: list[int] = field(default_factory=list)
    versions: list[VerifiedManifest] | None = None


def restore(
    source: Path, folder: Path, ledger: str | None = None, keep_ledger: bool = False
) -> list[str]:
    """Into SQLite in `folder`, or the database that STARPIR_LEDGER or `ledger` names.

    With `keep_ledger` that database is taken as it is. Returns warnings.
    """
    if ledger and os.environ.get("STARPIR_LEDGER", "").strip() not in ("", ledger):
        raise InputError("--ledger and STARPIR_LEDGER name different ledgers. Give only one.")
    with archive.reading(source) as (saved, lines), folders.filling_new(folder):
        _write_files(folder, saved, ledger)
        owner = OwnerFolder.load(folder)
        target = owner.beacon.ledger
        if keep_ledger and not (is_postgres(target) or Path(target).exists()):
            raise InputError("--keep-ledger needs the ledger to keep. Name it with --ledger.")
        remembered, warnings = _ask_nodes(owner), []

        def work(execute: Execute, existing: set[str]) -> int:
            if keep_ledger and not schema.exists(execute, existing):
                raise InputError("That database holds no ledger. Leave out --keep-ledger.")
            schema.set_up(execute, existing)
            if not keep_ledger:
                _load(lines, execute)
            elif schema.counter(execute, "changes") < dump.changes(lines):
                raise InputError(
                    "That ledger is older than the backup, and lacks some of its limits. Leave out "
                    "--keep-ledger, and name an empty database."
                )
            warnings.extend(_catch_up(execute, owner, remembered))
            return schema.counter(execute, "changes")

        mark.LedgerMark(owner.beacon.secret).write(Database(target, schema.set_up).at_length(work))
        if (deployed := folder / "beacon" / mark.DEPLOYED_NAME).exists():
            # Pods must find this ledger, even on a day when they could have created one.
            files.write_whole(deployed, mark.encode(0))
    if not keep_ledger:
        warnings.append(
            f"the ledger is as of {text.moment(saved.taken_unix)}. Repeat every later `quota` and "
            "`access`, and compare `starpir clients` with the revocations that you made. "
            "Credits spent since then are forgotten, and can be spent again."
        )
    if saved.was_postgres and not is_postgres(target):
        warnings.append("the ledger was on PostgreSQL, and is restored to SQLite. See --ledger.")
    if "owner/ca.key" not in saved.files:
        warnings.append("the backup has no ca.key. Pass --ca to `enrol` and `renew`.")
    return warnings


def _write_files(folder: Path, saved: archive.Archive, ledger: str | None) -> None:
    for name, content in saved.files.items():
        for parent in reversed(Path(name).parents):
            (folder / parent).mkdir(mode=0o700, exist_ok=True)
        files.write_whole(folder / name, content, 0o666 if name.endswith("cluster.toml") else 0o600)
    if ledger and (path := folder / "beacon/beacon.toml").exists():
        place = ledger if "://" in ledger or "=" in ledger else str(Path(ledger).absolute())
        settings = tomllib.loads(path.read_text()) | {"ledger": place}
        files.write_whole(path, folders.config_text(settings), 0o600)


def _load(lines: Iterator[bytes], execute: Execute) -> None:
    if not dump.is_empty(execute):
        raise InputError(
            "That database holds a ledger already, which is never overwritten. Name an empty one, "
            "or pass --keep-ledger if it is this cluster's and was not lost."
        )
    dump.load(lines, execute)


def _ask_nodes(owner: OwnerFolder) -> _Remembered:
    found = _Remembered(unheard=list(owner.description.numbers))
    with owner.connect() as publisher:
        try:
            refused = publisher.policy.refused_by_nodes()
            found.revoked.update(name for names in refused.replies.values() for name in names)
            found.unheard = sorted(refused.faults)
            found.versions = list(publisher.policy.newest().values())
        except Error:
            # Restoring must work with every server down, or with a certificate to renew.
            pass
    return found


def _catch_up(execute: Execute, owner: OwnerFolder, remembered: _Remembered) -> list[str]:
    """No b nodes can revoke a client, and a manifest carries the publisher's signature."""
    warnings, liars = [], owner.description.params.b
    known = {name for (name,) in execute("SELECT client FROM revoked")}
    later = {name: nodes for name, nodes in remembered.revoked.items() if name not in known}
    if sure := sorted(name for name, nodes in later.items() if nodes > liars):
        for name in sure:
            execute("INSERT INTO revoked VALUES (?)", check_label(name, "client"))
        schema.count_up(execute, "changes")
        warnings.append(f"revoked after the backup, and still revoked: {_listed(sure)}.")
    if doubtful := sorted(later.keys() - set(sure)):
        warnings.append(
            f"too few nodes say that these were revoked after the backup: {_listed(doubtful)}. "
            "If they were, run `starpir revoke` again."
        )
    if remembered.unheard:
        warnings.append(
            f"{text.nodes(remembered.unheard)} could not be asked for revocations made after the "
            "backup. Run `starpir revoke` again for any that `starpir clients` does not show."
        )
    if remembered.versions is None:
        warnings.append(
            "too few nodes answered to tell what was published or deleted after the backup. A "
            "later dataset is open to every client until you run `starpir access`."
        )
    limited = {name for (name,) in execute("SELECT dataset FROM readers WHERE clients <> ''")}
    unknown = []
    for manifest in remembered.versions or ():
        value = manifest.value
        announced = announcements.read(execute, value.name)
        if value.masked and value.kind is not Kind.DELETED and not announced:
            unknown += [] if value.name in limited else [value.name]
        if value.masked or announced:
            succession.announce(execute, manifest, owner.description)
    if unknown:
        warnings.append(
            f"published after the backup, and open to every client: {_listed(unknown)}. Run "
            "`starpir access` if they had lists of readers."
        )
    return warnings


def _listed(names: list[str]) -> str:
    shown = ", ".join(f"'{text.printable(name, 64)}'" for name in names[:_MOST_NAMED])
    return shown + (f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else "")
