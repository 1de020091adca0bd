"""The layers of one node: whole, or a front and its partitions."""

from collections.abc import Mapping
from typing import Any

from starpir.config.identity import Identity
from starpir_services.cluster.kubernetes.kustomize import PORT, Layer
from starpir_services.cluster.kubernetes.options import Options

_SECRET = "/spec/template/spec/volumes/0/projected/sources/0/secret/name"
_RESOURCES = "/spec/template/spec/containers/0/resources"
_VOLUME = "/spec/volumeClaimTemplates/0/spec/resources/requests/storage"


def layers(number: int, settings: Mapping[str, Any], options: Options) -> dict[str, Layer]:
    """By folder. `node-J` is the one that clients call."""

    def layer(base: str, suffix: str, pods: int) -> Layer:
        made = Layer(base, dict(settings), suffix, {"starpir/node": str(number)})
        made.replace("StatefulSet", {_SECRET: f"node-{number}"})
        made.scale(pods)
        return made

    node = layer("node", f"-{number}", options.replicas)
    node.other_bases.append("peers")
    if options.cert_manager:
        _renew_with_cert_manager(node, Identity.node(number))

    if options.partitions == 1:
        holders = [node]
    elif options.replicas == 1:
        holders = [layer("partition", f"-{number}", options.partitions)]
        node.settings["partitions"] = [
            f"starpir-partition-{number}-{pod}.pods-of-partition-{number}:{PORT}"
            for pod in range(options.partitions)
        ]
    else:
        # A Service cannot select some pods of a StatefulSet, so each partition gets its own.
        holders = []
        for part in range(options.partitions):
            holders.append(layer("partition", f"-{number}-p{part}", options.replicas))
            holders[-1].labels["starpir/partition"] = str(part)
        node.settings["partitions"] = [f"starpir-{_name(each)}:{PORT}" for each in holders]
    if options.partitions > 1:
        # A front stores only the revoked clients, whom it must know while the beacon is down.
        node.replace("StatefulSet", {_VOLUME: "1Gi"})
    for holder in holders:
        _size(holder, options)
    return {_name(each): each for each in (node, *holders)}


def _name(layer: Layer) -> str:
    return layer.base + layer.suffix


def _size(holder: Layer, options: Options) -> None:
    if options.replicas > 1:
        holder.settings["siblings"] = [f"pods-of-{_name(holder)}:{PORT}"]
    if options.cpus:
        holder.settings["scan_threads"] = options.cpus
    values = {_VOLUME: options.volume_size}
    for bound in ("requests", "limits"):
        values[f"{_RESOURCES}/{bound}/cpu"] = str(options.cpus or "")
        values[f"{_RESOURCES}/{bound}/memory"] = options.memory
    holder.replace("StatefulSet", {path: value for path, value in values.items() if value})


def _renew_with_cert_manager(node: Layer, identity: Identity) -> None:
    name = _name(node)
    node.components.append("cert-manager")
    node.replace("Issuer", {"/spec/ca/secretName": f"ca-of-{name}"})
    certificate = {
        "/spec/secretName": name,
        "/spec/issuerRef/name": name,
        "/spec/commonName": f"starpir {identity}",
        "/spec/dnsNames": [identity.server_name],
        "/spec/uris": [identity.uri],
    }
    node.replace("Certificate", certificate)
