"""What a publish refuses, or warns of, before it sends anything."""

import os
from pathlib import Path

from starpir import limits
from starpir.errors import InputError, UnavailableError
from starpir.formats.manifest import Kind, Manifest, Mode
from starpir.scheme.params import Params
from starpir_services.publisher.config import PublisherConfig
from starpir_services.publisher.opening import Source
from starpir_services.publisher.policy import Policy


def refuse_own_secrets(config: PublisherConfig, source: Source | None) -> None:
    if isinstance(source, str | os.PathLike) and source != "-":
        for secret in (config.secret, config.key):
            if Path(os.path.realpath(secret)).is_relative_to(os.path.realpath(source)):
                raise InputError(
                    f"The source holds the publisher's own {secret.name}, which would be given "
                    "to clients. Publish a folder that does not contain the cluster's."
                )


def protection(
    policy: Policy, cluster: Params, name: str, mode: Mode, params: Params, last: Manifest | None
) -> list[str]:
    """A forgotten flag must not open a dataset to everyone without a word."""
    warnings = []
    previous = last.mode if last else Mode.PLAIN
    if mode.weaker_than(previous):
        warnings.append(f"The last version was {previous}, and this one is only {mode}.")
    if mode is Mode.PLAIN:
        try:
            readers = policy.readers(name)
        except UnavailableError:
            # Plain datasets do not depend on the beacon, unless it was guarding this one.
            if previous is not Mode.PLAIN:
                raise
            readers = []
            if not last or last.kind is Kind.DELETED:
                warnings.append(
                    "The beacon did not answer, so any list of readers for this name went "
                    "unchecked. Every client can read a plain dataset."
                )
        if readers:
            raise InputError(
                f"'{name}' is limited to named clients, which a plain dataset cannot be. "
                f"Publish it with --sealed, or first run `starpir access {name} --everyone`."
            )
    if params.t < cluster.t and mode is not Mode.PLAIN:
        warnings.append("Clients refuse a t below the cluster's unless they lower min_t.")
    return warnings


def sizing(is_table: bool, batch: int | None, list_sizes: bool) -> None:
    if list_sizes and is_table:
        raise InputError("--list-sizes applies to folders, and this is a table. Leave it out.")
    if batch is not None and not is_table:
        raise InputError("--batch sizes a table's buckets, and this is a folder. Leave it out.")
    if batch is not None and not (type(batch) is int and 1 <= batch <= limits.MAX_PLANNED_KEYS):
        raise InputError(f"--batch is a number of keys. Give 1 to {limits.MAX_PLANNED_KEYS:,}.")
