"""What the owner knows of its clients, and doubts about a name that it has just typed."""

import contextlib
import difflib
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path

from starpir.errors import ConfigError, Error
from starpir.formats.manifest import Kind
from starpir.text import moment
from starpir_services.beacon import schema
from starpir_services.beacon.clients import read_clients
from starpir_services.beacon.config import is_postgres
from starpir_services.beacon.database import Database
from starpir_services.cluster import enrolments
from starpir_services.cluster.enrolments import Enrolment
from starpir_services.cluster.owner import OwnerFolder
from starpir_services.publisher.policy import Policy


@dataclass(frozen=True)
class KnownClient:
    """`expires` is None without a record of its enrolment, and a quota of None is no limit."""

    name: str
    expires: str | None
    revoked: bool
    quota: int | None
    dataset_quotas: dict[str, int | None]
    reader_of: list[str]


def known_clients(policy: Policy, folder: Path) -> list[KnownClient]:
    enrolled, (named, default) = enrolments.read(folder), policy.clients()
    found = []
    for name in sorted(enrolled.keys() | named.keys()):
        limits = named.get(name, default)
        expires = moment(enrolled[name].expires_unix) if name in enrolled else None
        found.append(
            KnownClient(
                name, expires, limits.revoked, limits.quota, limits.dataset_quotas, limits.reader_of
            )
        )
    return found


def doubts_about_clients(
    policy: Policy, folder: Path, names: Iterable[str], just_revoked: bool = False
) -> list[str]:
    try:
        known, revoked = set(enrolments.read(folder)), set()
    except ConfigError as error:
        # The change has been made by now.
        return [str(error)]
    # A beacon of the first release cannot tell.
    with contextlib.suppress(Error):
        named, _ = policy.clients()
        known |= {name for name, limits in named.items() if limits.has_usage}
        revoked = {name for name, limits in named.items() if limits.revoked}
    doubts = []
    for name in names:
        if name not in known:
            doubts.append(
                f"no client '{name}' is on record as enrolled or as having spent a credit."
                f"{_suggestion(name, known)} See `starpir clients`."
            )
        elif name in revoked and not just_revoked:
            doubts.append(f"'{name}' is revoked, and can read nothing.")
    return doubts


def doubts_about_dataset(policy: Policy, name: str) -> list[str]:
    try:
        newest = policy.newest()
    except Error:
        return [f"too few nodes answered to tell whether there is a dataset '{name}'."]
    live = {each.value.name: each.value for each in newest.values()}
    live = {name: each for name, each in live.items() if each.kind is not Kind.DELETED}
    if name not in live:
        return [f"there is no dataset '{name}' yet.{_suggestion(name, live)}"]
    if not live[name].masked:
        return [f"'{name}' is plain, so it takes no credits and no limit applies to it."]
    return []


def doubts_about_enrolling(folder: Path, name: str, before: Enrolment | None) -> list[str]:
    """Once it is enrolled. `before` is what was on record; the same key again is a renewal."""
    revoked, has_usage = _standing(folder, name)
    if revoked:
        return [f"'{name}' is revoked for good, so this certificate is useless. Use another name."]
    shared = "Both would share its quota and access, and be revoked together."
    if before and before.key != enrolments.read(folder)[name].key:
        return [
            f"'{name}' is enrolled with another key until {moment(before.expires_unix)}. {shared}"
        ]
    if has_usage and not before:
        return [f"a client '{name}' has spent credits already. Is this the same one? {shared}"]
    return []


def _standing(folder: Path, name: str) -> tuple[bool, bool]:
    """Whether it is revoked and has usage, by the beacon or else by its ledger, if in reach."""
    with contextlib.suppress(Error):
        owner = OwnerFolder.load(folder)
        with contextlib.suppress(Error), owner.connect() as publisher:
            named, default = publisher.policy.clients()
            return named.get(name, default).revoked, named.get(name, default).has_usage
        if is_postgres(ledger := owner.beacon.ledger) or Path(ledger).exists():
            database = Database(ledger, schema.set_up)
            for record in database.at_length(lambda execute, _: read_clients(execute)):
                if record.name == name:
                    return record.revoked, record.has_usage
    return False, False


def _suggestion(name: str, known: Collection[str]) -> str:
    return "".join(f" Did you mean '{each}'?" for each in difflib.get_close_matches(name, known, 1))
