"""node, beacon, up and demo."""

import time
from pathlib import Path
from typing import Annotated

import typer

from starpir.errors import InputError, UnavailableError
from starpir.text import printable
from starpir_services.cli import options, output


def node(config: options.Config = None) -> None:
    """Run a storage node: an operator's step 3, after `join`."""
    from starpir.config.party import config_path
    from starpir_services.storage.config import NodeConfig
    from starpir_services.storage.node import run

    run(NodeConfig.load(config_path(config, "node-1/node.toml")))


def beacon(
    config: options.Config = None,
    new_ledger: Annotated[
        bool,
        typer.Option("--new-ledger", help="Give up a lost ledger and its limits, and exit."),
    ] = False,
) -> None:
    """Run the beacon: the owner's step 4."""
    from starpir.config.party import config_path
    from starpir_services.beacon.beacon import serve
    from starpir_services.beacon.config import BeaconConfig
    from starpir_services.beacon.custody import begin_anew
    from starpir_services.runtime.server import run_until_signalled

    settings = BeaconConfig.load(config_path(config, "beacon/beacon.toml"))
    if not new_ledger:
        run_until_signalled(settings, serve(settings))
    elif loss := begin_anew(settings):
        output.warn([loss])
        output.note("Start the beacon, and then run `access`, `quota` and `revoke` again.")
    else:
        output.note("There is a ledger, and it is kept as it is. Start the beacon.")


def up(
    folder: options.Folder,
    fault: Annotated[
        list[str] | None,
        typer.Option("--fault", metavar="NODE=KIND", help="KIND is lie, flip, slow, hang or dead."),
    ] = None,
) -> None:
    """Run a folder from `init` on this machine, until interrupted."""
    from starpir_services.cluster.local import FAULTS, LocalCluster

    faults: dict[int, str] = {}
    for given in fault or ():
        digits, _, kind = given.partition("=")
        if (
            not (digits.isdecimal() and len(digits) < 9)
            or kind not in FAULTS
            or int(digits) in faults
        ):
            raise InputError(
                f"--fault {printable(given, 40)} is not understood. Give each node once, as in "
                f"--fault 3=lie; the kinds are {', '.join(FAULTS)}."
            )
        faults[int(digits)] = kind
    with LocalCluster(folder, faults=faults) as cluster:
        try:
            for number, server in cluster.servers.items():
                remark = f", fault: {faults[number]}" if number in faults else ""
                output.note(f"{server.label}: pid {server.process.pid}{remark}, log {server.log}")
            output.note(
                f"The cluster is ready. Use --config {cluster.client_config}; Ctrl-C stops it."
            )
            while cluster.servers:
                time.sleep(0.2)
                for number, server in list(cluster.servers.items()):
                    if not server.running:
                        output.warn([f"{server.label} has stopped. See {server.log}."])
                        cluster.kill(number)
        except (KeyboardInterrupt, SystemExit):
            output.note("Stopping.")
            return
    raise UnavailableError("Every server has stopped. See their logs.")


def demo(
    source: Annotated[
        Path | None, typer.Argument(metavar="[PATH]", help="A folder to publish.")
    ] = None,
) -> None:
    """Publish real files and fetch one while a node lies and another is silent."""
    from starpir_services.cluster.demo import run

    with output.progress(lines=False) as progress:
        run(source, output.say, progress)
