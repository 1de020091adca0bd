"""init, and the steps by which independent parties build a cluster."""

from pathlib import Path
from typing import Annotated

import typer

from starpir.text import moment
from starpir_services.cli import options, output

Quota = Annotated[
    int | None,
    typer.Option(
        "--quota", metavar="CREDITS", help="For each client, dataset and day. Default: no limit."
    ),
]
Listen = Annotated[
    str | None,
    typer.Option("--listen", metavar="HOST:PORT", help="Where to bind, if not that port."),
]
Name = Annotated[str, typer.Option("--name", help="The client's name, for quotas and access.")]
Days = Annotated[int, typer.Option("--days", help="How long the certificate lasts.")]
Ca = Annotated[
    Path | None, typer.Option("--ca", metavar="DIR", help="Where ca.key is, if it has moved.")
]


def init(
    folder: options.Folder,
    nodes: Annotated[int, typer.Option("--nodes", metavar="N", help="Storage nodes.")] = 9,
    k: options.K = 4,
    t: options.T = 1,
    b: options.B = 1,
    r: options.R = 1,
    base_port: Annotated[
        int, typer.Option("--base-port", help="Uses the 100 ports from here.")
    ] = 7400,
    quota: Quota = None,
) -> None:
    """Make every party's keys and configuration in one place, for a trial."""
    from starpir.scheme.params import Params
    from starpir_services.cluster import trial

    params = Params(nodes, k, t, b, r)
    trial.init(folder, params, base_port, quota)
    output.note(f"Made a trial cluster at {params}. Start it with: starpir up {folder}")


def operator(
    folder: options.Folder,
    node: Annotated[
        int, typer.Option("--node", metavar="J", help="The number the owner gave you.")
    ],
    address: Annotated[
        str, typer.Option("--address", metavar="HOST:PORT", help="What clients dial.")
    ],
    listen: Listen = None,
) -> None:
    """Operator, step 1: make your node's key and CA, and a public file for the owner."""
    from starpir_services.cluster import ceremony, folders

    card = ceremony.init_operator(folder, node, address, folders.Ports.behind(address, listen))
    output.note(f"Send {card} to the owner, then run: starpir join {folder} cluster.toml")


def assemble(
    folder: options.Folder,
    cards: Annotated[
        list[Path], typer.Argument(metavar="OPERATOR_FILE", help="Each operator's operator.toml.")
    ],
    beacon: Annotated[
        list[str] | None,
        typer.Option("--beacon", metavar="HOST:PORT", help="Its address; repeat for replicas."),
    ] = None,
    k: options.OwnK = None,
    t: options.OwnT = None,
    b: options.OwnB = None,
    r: options.OwnR = None,
    listen: Listen = None,
    quota: Quota = None,
) -> None:
    """Owner, step 2: make the cluster's description, and the beacon's and publisher's keys.

    k, t, b and r start as 4, 1, 1 and 1. Run again, it keeps the keys and all that is not given.
    """
    from starpir_services.cluster import ceremony, folders

    trust = {
        letter: value
        for letter, value in zip("ktbr", (k, t, b, r), strict=True)
        if value is not None
    }
    ports = folders.Ports.behind(listen, listen) if listen else None
    description = ceremony.assemble(folder, cards, trust, beacon or (), ports, quota)
    output.note(
        f"Send {folder / 'cluster.toml'}, at {description.params}, to operators and clients."
    )
    print(f"Fingerprint: {description.fingerprint}")


def request(folder: options.Folder, name: Name) -> None:
    """Client, step 5: make your key, and a certificate request for the owner."""
    from starpir_services.cluster import ceremony

    output.note(f"Send {ceremony.request(folder, name)} to the owner.")
    output.note(f"With the reply, run: starpir join {folder} cluster.toml --certificate {name}.crt")


def enrol(
    folder: options.Folder,
    request_file: Annotated[Path, typer.Argument(metavar="REQUEST")],
    name: Name,
    target: Annotated[
        Path, typer.Option("-o", "--output", metavar="FILE", help="The certificate.")
    ],
    days: Days = 365,
    ca: Ca = None,
) -> None:
    """Owner, step 6: issue a client's certificate."""
    from starpir import files
    from starpir_services.cluster import ceremony, clients, enrolments

    before = enrolments.read(folder).get(name)
    with files.output(target) as file:
        file.write(ceremony.enrol(folder, request_file, name, days, ca))
    output.warn(clients.doubts_about_enrolling(folder, name, before))
    output.note(f"Send {target} and {folder / 'cluster.toml'} to the client.")


def join(
    folder: options.Folder,
    description_file: Annotated[Path, typer.Argument(metavar="CLUSTER_FILE")],
    certificate: Annotated[
        Path | None,
        typer.Option("--certificate", metavar="FILE", help="A client's, from the owner."),
    ] = None,
    rotated: Annotated[
        bool, typer.Option("--rotated", help="Accept the publisher's new key.")
    ] = False,
) -> None:
    """Operator, step 3, or client, step 7: check the cluster's description and adopt it."""
    from starpir.config.description import Description
    from starpir_services.cluster import ceremony, changes

    joined = folder / "cluster.toml"
    before = Description.load(joined) if joined.exists() else None
    description = ceremony.join(folder, description_file, certificate, rotated)
    if before:
        for change in changes.between(before, description):
            output.note(f"Changed: {change}.")
        if before.fingerprint == description.fingerprint:
            output.note("Nothing changed in the description.")
        new_key = before.owner.publisher_key != description.owner.publisher_key
        if new_key and (folder / "node.toml").exists():
            output.warn(["restart the node, which then sets its old shares aside."])
    output.note(f"Joined at {description.params}. Compare the fingerprint with the operators'.")
    print(f"Fingerprint: {description.fingerprint}")


def renew(
    folder: options.Folder,
    ca: Ca = None,
    days: Days = 365,
) -> None:
    """Give a party's folder a new key and certificate. No restart is needed."""
    from starpir_services.cluster import ceremony

    certificate = ceremony.renew(folder, ca, days)
    output.note(f"Renewed until {moment(certificate.not_valid_after_utc)}.")
