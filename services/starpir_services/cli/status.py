"""status."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from starpir.errors import DeniedError, UnavailableError
from starpir_services.cli import options, output

if TYPE_CHECKING:
    from starpir.status import Server, Status


def status(
    probe: Annotated[
        bool,
        typer.Option(
            "--probe", help="Audit a random slot of each dataset; costs a client credits."
        ),
    ] = False,
    check: Annotated[
        bool, typer.Option("--check", help="Also exit 3 on anything else that needs a person.")
    ] = False,
    as_json: options.Json = False,
    timeout: options.Timeout = None,
    config: options.Config = None,
) -> None:
    """Show each server's state, the spare nodes and your credits. Exits 3 if one is down.

    Takes any party's configuration. An operator's shows its own node and the beacon.
    """
    from starpir.config.identity import Role
    from starpir.status.report import NOTHING_PROBED
    from starpir_services.cluster.watching import status_as

    role, found = status_as(config, probe, timeout)
    sees_all = role is not Role.NODE and not found.denied
    if as_json:
        output.print_json(found.as_dict())
    else:
        _show(found, sees_all)
    if found.denied:
        raise DeniedError(found.denied)
    if check:
        output.warn(found.concerns)
    elif NOTHING_PROBED in found.concerns:
        output.warn([f"{NOTHING_PROBED}."])
    if sees_all and found.spare < found.budget and 2 * found.spare <= found.budget:
        output.warn(["half or more of the spare nodes are used up. Repair or restart the others."])
    if not found.ok or (check and found.concerns):
        raise typer.Exit(UnavailableError.exit_code)


def _show(found: "Status", with_spare: bool) -> None:
    servers = [each for each in (*found.nodes, found.beacon) if each.address]
    unprobed = any(probe.report is None for probe in found.probes)
    header = ("SERVER", "ADDRESS", "STATE", "LATENCY", "CERTIFICATE UNTIL", "VERSIONS")
    # A terminal has no room to repeat the same list for each node.
    newest = _newest(servers) if sys.stdout.isatty() else {}
    output.print_table(header, [_row(server, unprobed, newest) for server in servers])
    print()
    if newest:
        output.say(f"Newest: {_versions(newest)}")
    if with_spare:
        verdict = "; reads fail" if found.spare < 0 else ""
        output.say(f"Spare nodes: {max(found.spare, 0)} of {found.budget}{verdict}.")
    output.say(f"Your certificate lasts until {found.certificate_expires}.")
    output.say(f"Fingerprint: {found.fingerprint}")
    for server in servers:
        for remark in (*server.problems, *server.warnings):
            output.say(f"{server.name}: {remark}")
    for each in found.credits:
        if not each.allowed:
            output.say(f"{each.dataset}: limited to other clients")
        elif each.quota is None:
            output.say(f"{each.dataset}: {each.used} credits used, no limit")
        else:
            output.say(
                f"{each.dataset}: {each.left} of {each.quota} credits left, renews {each.renews}"
            )
    for probe in found.probes:
        output.say(f"probe of {probe.dataset}: {probe.verdict}")


def _newest(servers: list["Server"]) -> dict[str, int]:
    return dict(sorted(each for server in servers for each in server.versions.items()))


def _versions(serials: dict[str, int]) -> str:
    return " ".join(f"{name}@{serial}" for name, serial in serials.items()) or "-"


def _row(server: "Server", unprobed: bool, newest: dict[str, int]) -> tuple[str, ...]:
    states = (
        ("down", not server.up),
        ("refuses you", server.denied),
        ("faulty", bool(server.problems)),
        ("not probed", unprobed and server.node > 0),
    )
    return (
        server.name,
        server.address,
        next((state for state, holds in states if holds), "ok"),
        "-" if server.latency_seconds is None else f"{server.latency_seconds * 1000:.0f} ms",
        (server.certificate_expires or "-")[:10],
        "newest" if newest and server.versions == newest else _versions(server.versions),
    )
