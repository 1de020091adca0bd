"""kubernetes."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from starpir_services.cli import options, output


def _option(panel: str, flag: str, metavar: str | None, meaning: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(
        flag, metavar=metavar, help=meaning, rich_help_panel=panel
    )
    return option


def kubernetes(
    folder: options.Folder,
    target: Annotated[Path, typer.Option("-o", "--output", metavar="OUT", help="A new folder.")],
    namespace: Annotated[
        str, typer.Option("--namespace", metavar="NAME", help="One for starpir alone.")
    ] = "starpir",
    image: Annotated[
        str | None, typer.Option("--image", metavar="NAME:TAG", help="Default: starpir:local.")
    ] = None,
    alerts: Annotated[
        bool, typer.Option("--alerts", help="Add rules for the Prometheus Operator.")
    ] = False,
    service_annotation: Annotated[
        list[str] | None,
        typer.Option("--service-annotation", metavar="KEY=VALUE", help="For the load balancer."),
    ] = None,
    partitions: Annotated[
        int, _option("Nodes", "--partitions", "P", "Split each share over this many pods.")
    ] = 1,
    replicas: Annotated[int, _option("Nodes", "--replicas", "R", "Copies of each pod.")] = 1,
    volume_size: Annotated[
        str | None, _option("Nodes", "--volume-size", "SIZE", "For each pod. Default: 10Gi.")
    ] = None,
    cpus: Annotated[
        int | None, _option("Nodes", "--cpus", "N", "Cores reserved for each pod's scans.")
    ] = None,
    memory: Annotated[
        str | None, _option("Nodes", "--memory", "SIZE", "For each pod; its share should fit.")
    ] = None,
    cert_manager: Annotated[
        bool, _option("Nodes", "--cert-manager", None, "Renew there; uploads the node's CA key.")
    ] = False,
    beacon_replicas: Annotated[
        int, _option("Beacon", "--beacon-replicas", "R", "More than one need a ledger.")
    ] = 1,
    ledger: Annotated[
        str | None, _option("Beacon", "--ledger", "URL", "PostgreSQL; or set STARPIR_LEDGER.")
    ] = None,
    new_ledger: Annotated[
        bool, _option("Beacon", "--new-ledger", None, "Give up a lost ledger and its limits.")
    ] = False,
) -> None:
    """Turn a folder from `init`, `operator` or `assemble` into Kubernetes manifests."""
    from starpir_services.cluster.kubernetes import bundle
    from starpir_services.cluster.kubernetes.options import Options

    chosen = Options(
        namespace=namespace,
        image=image,
        alerts=alerts,
        partitions=partitions,
        replicas=replicas,
        volume_size=volume_size,
        cpus=cpus,
        memory=memory,
        cert_manager=cert_manager,
        beacon_replicas=beacon_replicas,
        ledger=ledger,
        new_ledger=new_ledger,
        service_annotations=service_annotation or (),
    )
    parties = bundle.write(folder, target, chosen)
    output.warn(parties.left_behind)
    output.note(f"Wrote the {parties.kind} overlay. {target / 'credentials'} holds private keys.")
    output.note(f"Deploy it with: kubectl apply -k {shlex.quote(str(target))}")
