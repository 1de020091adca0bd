"""status."""

from typing import TYPE_CHECKING, Annotated

import typer

from starpir.errors import UnavailableError
from starpir_services.cli import options, output

if TYPE_CHECKING:
    from starpir.status import Server, Status


def status(
    probe: Annotated[
        bool,
        typer.Option("--probe", help="Audit a random slot of each dataset; costs a credit each."),
    ] = False,
    as_json: options.Json = False,
    timeout: options.Timeout = None,
    config: options.Config = None,
) -> None:
    """Show each server's state, the spare nodes and your credits. Exits 3 if one is down."""
    from starpir import Client

    with Client.from_config(config) as client:
        found = client.status(probe=probe, timeout=timeout)
    if as_json:
        output.print_json(found.as_dict())
    else:
        _show(found)
    if found.spare < found.budget and 2 * found.spare <= found.budget:
        output.warn(["half or more of the spare nodes are used up. Repair or restart the others."])
    if not found.ok:
        raise typer.Exit(UnavailableError.exit_code)


def _show(found: "Status") -> None:
    servers = [*found.nodes, found.beacon]
    header = ("SERVER", "ADDRESS", "STATE", "LATENCY", "CERTIFICATE UNTIL", "VERSIONS")
    output.print_table(header, map(_row, servers))
    verdict = "; reads fail" if found.spare < 0 else ""
    print(f"\nSpare nodes: {max(found.spare, 0)} of {found.budget}{verdict}.")
    print(f"Your certificate lasts until {found.certificate_expires}.")
    for server in servers:
        for remark in (*server.problems, *server.warnings):
            print(f"{_name(server)}: {remark}")
    for each in found.credits:
        if not each.allowed:
            print(f"{each.dataset}: limited to other clients")
        elif each.quota is None:
            print(f"{each.dataset}: {each.used} credits used, no limit")
        else:
            print(f"{each.dataset}: {each.left} of {each.quota} credits left, renews {each.renews}")
    for probe in found.probes:
        verdict = probe.error or ("clean" if probe.clean else "found faults")
        print(f"probe of {probe.dataset}: {verdict}")


def _name(server: "Server") -> str:
    return f"node {server.node}" if server.node else "beacon"


def _row(server: "Server") -> tuple[str, ...]:
    return (
        _name(server),
        server.address,
        "down" if not server.up else "faulty" if server.problems else "ok",
        "-" if server.latency_seconds is None else f"{server.latency_seconds * 1000:.0f} ms",
        (server.certificate_expires or "-")[:10],
        " ".join(f"{name}@{serial}" for name, serial in server.versions.items()) or "-",
    )
