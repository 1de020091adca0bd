"""Writes a folder for `kubectl apply -k` that refers to nothing outside itself."""

import time
from dataclasses import replace
from pathlib import Path

from starpir import files
from starpir.config.description import Description
from starpir.errors import ConfigError, InputError
from starpir_services.beacon import mark
from starpir_services.beacon.config import BeaconConfig
from starpir_services.cluster import folders
from starpir_services.cluster.kubernetes import kustomize
from starpir_services.cluster.kubernetes.credentials import credentials
from starpir_services.cluster.kubernetes.kustomize import DEPLOY, PORT, Tree, port_of
from starpir_services.cluster.kubernetes.options import Options
from starpir_services.cluster.kubernetes.overlay import overlay
from starpir_services.cluster.kubernetes.parties import Parties, read

# How long the pods of a new deployment may create their ledger.
_FIRST_START_SECONDS = 86400


def write(folder: Path, target: Path, options: Options) -> Parties:
    """`target` must be new or empty. It gets the keys, so only its owner can read it."""
    parties = read(folder)
    options = replace(options, ledger=options.ledger or parties.ledger)
    _check_fit(parties, options)
    ledger_mark = _ledger_mark(parties, options.new_ledger)
    own = f"overlays/{parties.kind}"
    tree = {
        **_bases(),
        **kustomize.below(own, overlay(parties, options)),
        **kustomize.below("credentials", credentials(parties, options, ledger_mark)),
        **kustomize.kustomization(resources=[own, "credentials"], images=options.images),
        ".gitignore": b"/credentials/\n",
    }
    if parties.kind == "trial":
        tree["forward.sh"] = _forwarding(parties.description, options.namespace)
    with folders.filling_new(target):
        target.chmod(0o700)
        for name, content in tree.items():
            path = target / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch(0o600 if name.startswith("credentials/") else 0o644, exist_ok=False)
            path.write_bytes(content)
        if ledger_mark:
            files.write_whole(folder / "beacon" / mark.DEPLOYED_NAME, ledger_mark)
    return parties


def _ledger_mark(parties: Parties, anew: bool) -> bytes | None:
    """A pod keeps nothing apart from its ledger, so the owner's folder remembers for it."""
    beacon = parties.beacon
    if parties.kind != "owner" or not beacon or not isinstance(beacon.config, BeaconConfig):
        return None
    if not anew:
        if (deployed := beacon.folder / mark.DEPLOYED_NAME).exists():
            return deployed.read_bytes()
        if changes := mark.LedgerMark(beacon.config.secret).expected():
            return mark.encode(changes)
    return mark.encode(0, time.time() + _FIRST_START_SECONDS)


def _check_fit(parties: Parties, options: Options) -> None:
    if options.service_annotations and parties.kind == "trial":
        raise InputError("A trial has no load balancer. Leave out --service-annotation.")
    if options.shapes_nodes and not parties.nodes:
        raise InputError(
            "This is the owner's folder, which has no node. Leave out --partitions, --replicas, "
            "--volume-size, --cpus, --memory and --cert-manager; they are for operators."
        )
    if not parties.beacon and (options.ledger or options.new_ledger or options.beacon_replicas > 1):
        raise InputError(
            "This is an operator's folder, which has no beacon. Leave out --beacon-replicas, "
            "--ledger and --new-ledger; they are for the owner."
        )
    if options.beacon_replicas > 1 and not options.ledger:
        raise InputError(
            "Beacon replicas must share a ledger, or each would grant the whole quota. Give a "
            "PostgreSQL URL in STARPIR_LEDGER or with --ledger."
        )


def _bases() -> Tree:
    if not (DEPLOY / "base").is_dir():
        raise ConfigError(f"The manifests are missing from {DEPLOY}. Install starpir again.")
    paths = [path for part in ("base", "components") for path in (DEPLOY / part).rglob("*")]
    return {str(path.relative_to(DEPLOY)): path.read_bytes() for path in paths if path.is_file()}


def _forwarding(description: Description, namespace: str) -> bytes:
    addresses = {f"node-{j}": node.address for j, node in enumerate(description.nodes, 1)}
    lines = [
        "# Serves the trial at the addresses that `starpir init` chose, until interrupted.",
        "started=",
        "trap 'kill $started 2>/dev/null' EXIT",
        "trap exit INT TERM",
    ]
    for name, address in {"beacon": description.beacon.addresses[0], **addresses}.items():
        lines.append(
            f"kubectl -n {namespace} port-forward --address {folders.host_of(address)} "
            f'service/starpir-{name} {port_of(address)}:{PORT} & started="$started $!"'
        )
    return "\n".join([*lines, "wait\n"]).encode()
