"""The publisher, as called from Python and by the command line."""

import contextlib
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from starpir import background
from starpir.config.identity import Role
from starpir.config.party import ClientConfig, Party, config_path
from starpir.config.serials import Serials
from starpir.errors import ConfigError, InputError
from starpir.formats.manifest import Kind, Mode
from starpir.formats.names import check_label
from starpir.scheme.params import Params
from starpir.transport.channels import Channels
from starpir_services.publisher import (
    checks,
    comparison,
    export,
    folders,
    repair,
    sources,
    summary,
    tables,
    updating,
)
from starpir_services.publisher.config import PublisherConfig
from starpir_services.publisher.digests import DigestStore
from starpir_services.publisher.draft import Draft
from starpir_services.publisher.fleet import Fleet
from starpir_services.publisher.opening import Source, open_source
from starpir_services.publisher.parent import Parent
from starpir_services.publisher.policy import Policy
from starpir_services.publisher.progress import Progress, quiet
from starpir_services.publisher.release import Published, Release
from starpir_services.publisher.rollback import RolledBack, rollback
from starpir_services.publisher.settings import Settings
from starpir_services.publisher.signing import sealer_of
from starpir_services.publisher.spill import Spill
from starpir_services.publisher.workers import Sealer
from starpir_services.runtime.keys import PublisherSecret

_EXAMPLE = "publisher/publisher.toml"


class Publisher:
    """Publishes, updates, repairs and exports. `policy` manages quotas, readers and revocation.

    >>> with Publisher.from_config("cluster/publisher/publisher.toml") as publisher:
    ...     publisher.publish([{"id": "007", "name": "Bond"}], "agents", key="id").items
    1
    """

    def __init__(self, config: PublisherConfig) -> None:
        party = Party(config)
        party.require(Role.PUBLISHER, _EXAMPLE)
        self._secret = PublisherSecret.load(config.secret)
        if self._secret.publisher_key != party.description.owner.publisher_key:
            raise ConfigError(
                f"{config.secret} does not match publisher_key in {config.cluster}. Restore it."
            )
        self._config = config
        self._party = party
        self._fleet = Fleet(Channels(party), config.timeout, self._secret)
        self._serials = Serials(config.state, self._secret.publisher_key)
        self._digests = DigestStore(config.state, self._secret)
        self._latest: Release | None = None
        self.policy = Policy(self._fleet)

    @classmethod
    def from_config(cls, path: str | os.PathLike[str] | None = None) -> Self:
        """Reads publisher.toml; without a path, the one that STARPIR_CONFIG names."""
        path = config_path(path, _EXAMPLE)
        try:
            return cls(PublisherConfig.load(path))
        except ConfigError:
            # If the file is a client's, that is the thing to say.
            with contextlib.suppress(ConfigError):
                Party(ClientConfig.load(path)).require(Role.PUBLISHER, _EXAMPLE)
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def outcome(self) -> str | None:
        """What the last publish, update, rollback or delete changed, also if it was interrupted."""
        return self._latest.outcome if self._latest else None

    def close(self) -> None:
        """Closes the connections to the nodes and the beacon."""
        background.run(self._fleet.channels.close())

    def publish(
        self,
        source: Source,
        name: str,
        *,
        symmetric: bool = False,
        sealed: bool = False,
        key: str | None = None,
        key_type: str | None = None,
        key_end: str | None = None,
        subdomains: bool = False,
        ignore_case: bool = False,
        skip_bad_rows: bool = False,
        reading: sources.TableOptions | None = None,
        batch: int | None = None,
        list_sizes: bool = False,
        k: int | None = None,
        t: int | None = None,
        b: int | None = None,
        r: int | None = None,
        allow_missing: bool = False,
        dry_run: bool = False,
        progress: Progress = quiet,
        confirm: Callable[[str], bool] = lambda warning: True,
        replacing: Callable[[int, list[str]], None] = lambda serial, warnings: None,
    ) -> summary.Publication:
        """Publishes a folder or a mapping of names to bytes; or a table file or rows, by `key`.

        A symmetric table is always sealed. k, t, b and r default to the cluster's. With
        `allow_missing`, up to r nodes may be down. A `dry_run` reads the source and calls nobody.
        `batch` sizes a table's buckets for calls of that many keys. `list_sizes` lets clients of
        a folder that is not plain see its files' rounded sizes, and so use a cover.

        Before anything is sent over an existing version, `confirm` may refuse a weaker mode, and
        `replacing` hears that version's serial and all that differs from it.
        """
        check_label(name, "dataset")
        given = {
            letter: value
            for letter, value in zip("ktbr", (k, t, b, r), strict=True)
            if value is not None
        }
        params = replace(self._party.description.params, **given)
        named: dict[str, Any] = {"key": key, "key_type": key_type, "key_end": key_end}
        named |= {"subdomains": subdomains or None, "skip_bad_rows": skip_bad_rows or None}
        reading = replace(
            reading or sources.TableOptions(),
            **{option: value for option, value in named.items() if value is not None},
        )
        with contextlib.ExitStack() as stack:
            checks.refuse_own_secrets(self._config, source)
            opened = open_source(source, reading, ignore_case, self._config.spool, stack)
            table = opened if isinstance(opened, sources.Table) else None
            checks.sizing(table is not None, batch, list_sizes)
            sealed = sealed or (symmetric and table is not None)
            mode = Mode.SEALED if sealed else Mode.SYMMETRIC if symmetric else Mode.PLAIN

            def prepare(sealer: Sealer | None) -> Draft:
                if isinstance(opened, sources.Folder):
                    return folders.draft(opened, params, sealer, list_sizes or mode is Mode.PLAIN)
                spool = self._config.spool
                spill = stack.enter_context(contextlib.closing(Spill(spool)))
                return tables.draft(
                    opened, params, ignore_case, batch, sealer, spill, spool, progress
                )

            if dry_run:
                # A draft seals only what is read from it, so its sizes take no key.
                draft = prepare(Sealer(b"", b"", b"") if sealed else None)
                published = summary.unpublished(draft, name, mode, params)
                return summary.summarise(published, draft, table, batch, [])
            release = self._release(name, allow_missing, (mode, params))
            previous = release.previous.value if release.previous else None
            warnings = checks.protection(
                self.policy, self._party.description.params, name, mode, params, previous
            )
            if previous and mode.weaker_than(previous.mode) and not confirm(warnings[0]):
                raise InputError(f"Nothing was changed. To keep the mode, pass --{previous.mode}.")
            draft = prepare(sealer_of(self._secret, release.version) if sealed else None)
            settings = Settings(table.reading if table else reading, batch)
            differences = []
            if previous and previous.kind is not Kind.DELETED:
                known = Settings.of(previous, self._secret)
                differences = comparison.differences(
                    previous, known, (mode, params), draft, settings
                )
                replacing(previous.serial, differences + warnings)
            published = release.publish(
                replace(draft, notes=draft.notes + warnings), settings, progress
            )
            if release.signed:
                self._digests.save(release.signed.value, draft.digests)
            return summary.summarise(published, draft, table, batch, differences)

    def update(
        self,
        name: str,
        source: Source | None = None,
        *,
        put: Source | None = None,
        remove: updating.Keys | None = None,
        force: bool = False,
        full: bool = False,
        reading: sources.TableOptions | None = None,
        allow_missing: bool = False,
        dry_run: bool = False,
        progress: Progress = quiet,
    ) -> updating.Updated:
        """Makes the dataset equal to `source`, keeping its settings, and sends what differs.

        Or it changes some keys or names: `put` holds files, or all the rows of each of its keys,
        and `remove` lists keys or names. Removing over half, or losing a column, takes `force`.
        `full` sends everything, under new keys. `reading` overrides how a table's file is read.

            publisher.update("vendors", put=[{"id": "00D0EF", "name": "IGT"}], remove=["0000F0"])
        """
        check_label(name, "dataset")
        keys = None if remove is None else updating.keys_to_remove(remove)
        reading = reading or sources.TableOptions()
        edit = updating.Edit(source, put, keys, reading, force, full, dry_run)
        checks.refuse_own_secrets(self._config, source)
        checks.refuse_own_secrets(self._config, put)
        own = self._fleet, self._secret, self._digests
        release = self._release(name, allow_missing or dry_run)
        parent = Parent(*own, release.parent, release.live, self._config.spool)
        return updating.update(*own, release, parent, edit, progress)

    def rollback(
        self,
        name: str,
        *,
        serial: int | None = None,
        allow_missing: bool = False,
        progress: Progress = quiet,
    ) -> RolledBack:
        """Makes the previous version, or that of `serial`, the newest, if the nodes hold it."""
        check_label(name, "dataset")
        release = self._release(name, allow_missing)
        return rollback(self._fleet, self._secret, release, serial, self._config.spool, progress)

    def delete(self, name: str, *, allow_missing: bool = False) -> Published:
        """Removes every version at once. The name's serial goes on if it is used again."""
        check_label(name, "dataset")
        protection = Mode.PLAIN, self._party.description.params
        deleted = self._release(name, allow_missing, protection).delete()
        self._digests.forget(name)
        return deleted

    def repair(
        self,
        node: int,
        dataset: str | None = None,
        *,
        missing_only: bool = False,
        progress: Progress = quiet,
    ) -> repair.Repaired:
        """Rebuilds the node's shares; with `missing_only`, just those it knows to be bad."""
        return repair.repair(self._fleet, node, dataset, missing_only, self._config.spool, progress)

    def export(
        self,
        name: str,
        path: str | os.PathLike[str],
        *,
        serial: int | None = None,
        spreadsheet: bool = False,
        progress: Progress = quiet,
    ) -> export.Exported:
        """Writes a folder, or a table as CSV (or .tsv, or .jsonl), whole or not at all.

        It reads the newest version that k nodes hold, or the one of `serial`.
        """
        check_label(name, "dataset")
        spool = self._config.spool
        return export.export(
            self._fleet, self._secret, name, serial, Path(path), spreadsheet, spool, progress
        )

    def _release(
        self, name: str, allow_missing: bool, protection: tuple[Mode, Params] | None = None
    ) -> Release:
        self._latest = None
        self._latest = release = Release(
            self._fleet, self._secret, self._serials, name, allow_missing, protection
        )
        return release
