"""The overlay for some parties. It holds no secret."""

from starpir_services.cluster.kubernetes import kustomize, nodes
from starpir_services.cluster.kubernetes.kustomize import Layer, Tree, port_of
from starpir_services.cluster.kubernetes.options import Options, ledger_ports
from starpir_services.cluster.kubernetes.parties import Parties


def overlay(parties: Parties, options: Options) -> Tree:
    description, trial = parties.description, parties.kind == "trial"
    beacons = description.beacon.addresses
    layers: dict[str, Layer] = {}
    tree: Tree = {}
    for node in parties.nodes:
        layers |= nodes.layers(node.number, node.settings, options)
        if not trial:
            address = description.nodes[node.number - 1].address
            layers[f"node-{node.number}"].expose([address], options.annotations)
            tree |= kustomize.egress("to-outside-beacon", "node", map(port_of, beacons))
    if parties.beacon:
        beacon = layers["beacon"] = Layer("beacon", parties.beacon.settings)
        beacon.scale(options.beacon_replicas)
        if not trial:
            beacon.expose(beacons, options.annotations)
        if options.ledger:
            beacon.components.append("postgres")
            tree |= kustomize.egress("to-ledger", "beacon", ledger_ports(options.ledger))
    if parties.publisher:
        publisher = layers["publisher"] = Layer("publisher", parties.publisher.settings)
        if trial:
            publisher.components.append("sample")
        else:
            servers = [*beacons, *(node.address for node in description.nodes)]
            tree |= kustomize.egress("to-outside-servers", "publisher", map(port_of, servers))

    tree |= kustomize.kustomization(
        namespace=options.namespace,
        resources=["../../base/namespace", *tree, *layers],
        components=options.alerts and ["../../components/alerts"],
    )
    for folder, layer in layers.items():
        tree |= kustomize.below(folder, layer.tree())
    return tree
