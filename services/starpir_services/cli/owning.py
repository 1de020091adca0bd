"""quota, access, usage, revoke and clients."""

from dataclasses import asdict
from pathlib import Path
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
    from starpir_services.cluster.clients import doubts_about_clients, doubts_about_dataset

    if credits not in ("unlimited", "default") and not (credits.isdecimal() and len(credits) < 20):
        raise InputError(
            f"'{text.printable(credits, 40)}' is no quota. Give a number, unlimited or default."
        )
    with publisher(config) as own:
        if credits == "default":
            own.policy.clear_quota(client, dataset)
        else:
            own.policy.set_quota(client, None if credits == "unlimited" else int(credits), dataset)
        output.warn(doubts_about_clients(own.policy, _folder(config), [client]))
        output.warn(doubts_about_dataset(own.policy, dataset) if dataset else ())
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
    from starpir_services.cluster.clients import doubts_about_clients, doubts_about_dataset

    if clients and everyone:
        raise InputError("Name clients or pass --everyone, not both.")
    with publisher(config) as own:
        if clients or everyone:
            own.policy.set_readers(dataset, clients or ())
        readers = own.policy.readers(dataset)
        output.warn(doubts_about_clients(own.policy, _folder(config), clients) if clients else ())
        output.warn(() if everyone else doubts_about_dataset(own.policy, dataset))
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
    from starpir_services.cluster.clients import doubts_about_clients

    with publisher(config) as own:
        unreached = own.policy.revoke(client)
        output.warn(doubts_about_clients(own.policy, _folder(config), [client], just_revoked=True))
    if unreached:
        output.warn(
            [f"{text.nodes(unreached)} did not answer, and will hear of it from the beacon."]
        )
    output.note(f"Revoked '{client}'.")


def clients(as_json: options.Json = False, config: options.Config = None) -> None:
    """List the clients, with their certificates' expiry, their quotas and any revocation."""
    from starpir_services.cluster.clients import known_clients

    with publisher(config) as own:
        found = known_clients(own.policy, _folder(config))
    if as_json:
        output.print_json([asdict(each) for each in found])
        return

    def credits(quota: int | None) -> str:
        return "unlimited" if quota is None else str(quota)

    output.print_table(
        ("CLIENT", "STATE", "CERTIFICATE UNTIL", "QUOTA", "DATASET QUOTAS", "READER OF"),
        [
            (
                each.name,
                "revoked" if each.revoked else "enrolled" if each.expires else "no record",
                (each.expires or "-")[:10],
                credits(each.quota),
                " ".join(f"{name}={credits(q)}" for name, q in each.dataset_quotas.items()) or "-",
                " ".join(each.reader_of) or "-",
            )
            for each in found
        ],
    )


def _folder(config: Path | None) -> Path:
    from starpir.config.party import config_path

    return config_path(config, "publisher/publisher.toml").parent
