"""backup, restore and rotate."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from starpir_services.cli import options, output
from starpir_services.cli.setting_up import Ca
from starpir_services.cluster.keys import Key


def backup(
    folder: options.Folder,
    target: Annotated[Path, typer.Option("-o", "--output", metavar="FILE", help="The backup.")],
    ca: Ca = None,
) -> None:
    """Save the owner's keys, settings and ledger in one file. The beacon may keep running."""
    from starpir_services.cluster.backup import back_up

    output.warn(back_up(folder, target, ca))
    output.note(f"Wrote {target}. It holds the owner's secrets, unencrypted.")


def restore(
    source: Annotated[Path, typer.Argument(metavar="FILE")],
    folder: options.Folder,
    ledger: Annotated[
        str | None,
        typer.Option("--ledger", metavar="URL", help="PostgreSQL; or set STARPIR_LEDGER."),
    ] = None,
    keep_ledger: Annotated[
        bool, typer.Option("--keep-ledger", help="That database was not lost: use it as it is.")
    ] = False,
) -> None:
    """Make the owner's folder anew from a backup, with the ledger on SQLite or PostgreSQL."""
    from starpir_services.cluster.restore import restore

    output.warn(restore(source, folder, ledger, keep_ledger))
    config = shlex.quote(str(folder / "beacon/beacon.toml"))
    output.note(f"Restored. Stop any old beacon, and run: starpir beacon --config {config}")


def rotate(
    folder: options.Folder,
    key: Annotated[Key, typer.Argument(metavar="beacon|publisher|tls|ca")],
    ca: Annotated[
        Path | None, typer.Option("--ca", metavar="DIR", help="Where to put the new ca.key.")
    ] = None,
) -> None:
    """Replace beacon.secret, publisher.secret, or the owner's TLS keys and CA.

    `tls` keeps the clients' certificates, and `ca` voids them too.
    """
    from starpir_services.cluster import rotation

    done = rotation.rotate(folder, key, ca)
    names = ", ".join(done.republish or ())
    if done.republish is None:
        names = "every dataset" if key is Key.PUBLISHER else "every sealed dataset"
    join = "`starpir join --rotated`" if key is Key.PUBLISHER else "`starpir join`"
    old_publisher = shlex.quote(str(done.previous / "publisher/publisher.toml"))
    steps = {
        f"If you lack a dataset's source, first run `starpir export` with --config "
        f"{old_publisher}.": key is Key.PUBLISHER,
        "Copy the new files to wherever the beacon and the publisher run.": True,
        "Restart the beacon.": key is Key.BEACON,
        f"Have every operator and client run {join} with {folder / 'cluster.toml'}.": True,
        "Have every operator restart its node.": key is Key.PUBLISHER,
        "Enrol every client again, with the request that it has.": key is Key.CA,
        f"Publish again: {names}." if names else "Nothing needs to be published again.": True,
        "Where you lack the source, `starpir update DATASET --full` does that.": bool(names)
        and key is Key.BEACON,
        f"Take a new backup, and delete {done.previous}, which has the old keys.": True,
    }
    output.note("Rotated. Next:")
    for number, step in enumerate((step for step, needed in steps.items() if needed), 1):
        output.note(f"{number}. {step}")
    print(f"Fingerprint: {done.description.fingerprint}")
