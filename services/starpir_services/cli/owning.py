"""quota, access, usage and revoke."""

from dataclasses import asdict
from typing import Annotated

import typer

from starpir import text
from starpir.errors import InputError
from starpir_services.cli import options, output
from starpir_services.cli.publishing import publisher

Client = Annotated[str, typer.Argument(metavar="CLIENT")]
OnlyDataset = Annotated[str | None, typer.Option("--dataset", help="Only this dataset.")]


def quota(
    client: Client,
    credits: Annotated[
        str, typer.Argument(metavar="CREDITS", help="A number, unlimited or default.")
    ],
    dataset: OnlyDataset = None,
    config: options.Config = None,
) -> None:
    """Set a client's credits per dataset and period."""
    if credits not in ("unlimited", "default") and not (credits.isdecimal() and len(credits) < 20):
        raise InputError(
            f"'{text.printable(credits, 40)}' is no quota. Give a number, unlimited or default."
        )
    with publisher(config) as own:
        if credits == "default":
            own.policy.clear_quota(client, dataset)
        else:
            own.policy.set_quota(client, None if credits == "unlimited" else int(credits), dataset)
    output.note(
        f"The quota of '{client}' for {repr(dataset) if dataset else 'each dataset'} is {credits}."
    )


def access(
    dataset: options.Dataset,
    clients: Annotated[
        list[str] | None,
        typer.Argument(metavar="[CLIENT]...", help="Replaces the list of readers."),
    ] = None,
    everyone: Annotated[bool, typer.Option("--everyone", help="Remove the limit.")] = False,
    config: options.Config = None,
) -> None:
    """Limit a symmetric dataset to named clients, or show who may read it."""
    if clients and everyone:
        raise InputError("Name clients or pass --everyone, not both.")
    with publisher(config) as own:
        if clients or everyone:
            own.policy.set_readers(dataset, clients or ())
        readers = own.policy.readers(dataset)
    output.note(f"'{dataset}' is {'limited to:' if readers else 'open to every client.'}")
    for reader in readers:
        print(text.printable(reader))


def usage(
    client: Annotated[str | None, typer.Option("--client", help="Only this client.")] = None,
    dataset: OnlyDataset = None,
    as_json: options.Json = False,
    config: options.Config = None,
) -> None:
    """List the credits spent, by period, client and dataset."""
    with publisher(config) as own:
        found = own.policy.usage(client, dataset)
    if as_json:
        output.print_json([asdict(each) for each in found])
        return
    output.print_table(
        ("PERIOD FROM", "CLIENT", "DATASET", "USED", "QUOTA"),
        [
            (u.period_start, u.client, u.dataset, u.used, "-" if u.quota is None else u.quota)
            for u in found
        ],
    )


def revoke(client: Client, config: options.Config = None) -> None:
    """Refuse a client for good, on open connections too."""
    with publisher(config) as own:
        unreached = own.policy.revoke(client)
    if unreached:
        output.warn(
            [f"{text.nodes(unreached)} did not answer, and will hear of it from the beacon."]
        )
    output.note(f"Revoked '{client}'.")
