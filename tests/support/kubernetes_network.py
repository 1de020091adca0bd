"""Evaluates network policies against the calls that the pods' own configuration implies."""

from dataclasses import dataclass
from urllib.parse import urlsplit

from support.kubernetes import COMPONENT, require, selects


@dataclass
class Stranger:
    """A pod that the manifests do not make; without `namespace`, a host outside the cluster."""

    name: str
    labels: dict
    namespace: dict | None = None


OUTSIDE = Stranger("outside", {})
DNS = Stranger("dns", {"k8s-app": "kube-dns"}, {"kubernetes.io/metadata.name": "kube-system"})
# A cache on the machine, or the provider's resolver: a link-local address, in no namespace.
LOCAL_DNS = Stranger("link-local dns", {})
PROMETHEUS = Stranger("prometheus", {}, {"starpir/monitoring": "true"})
NEIGHBOUR = Stranger("neighbour", {COMPONENT: "node", "starpir/node": "1"}, {})


def admits(manifests, caller, callee, port, protocol="TCP"):
    policies = [each["spec"] for each in manifests.all("NetworkPolicy")]

    def lets(own, other, direction, peers):
        if isinstance(own, Stranger):
            return True
        applying = [
            each
            for each in policies
            if direction in each["policyTypes"] and selects(each["podSelector"], own.labels)
        ]
        return not applying or any(
            (not rule.get(peers) or any(_is_peer(peer, other) for peer in rule[peers]))
            and (not rule.get("ports") or (port, protocol) in map(_port, rule["ports"]))
            for each in applying
            for rule in each.get(direction.lower(), [])
        )

    return lets(caller, callee, "Egress", "to") and lets(callee, caller, "Ingress", "from")


def _port(entry):
    return entry["port"], entry.get("protocol", "TCP")


def _is_peer(peer, other):
    if "namespaceSelector" in peer:
        namespace = getattr(other, "namespace", None)
        placed = namespace is not None and selects(peer["namespaceSelector"], namespace)
    else:
        placed = not isinstance(other, Stranger)
    return placed and selects(peer.get("podSelector", {}), other.labels)


def calls(pod):
    """Each (callee, port) that the pod's program dials."""
    settings, description = pod.settings, pod.description
    addresses = [*settings.get("partitions", []), *settings.get("siblings", [])]
    if pod.role in ("node", "publisher", "client"):
        addresses += description["beacon"]["addresses"]
    if pod.role in ("publisher", "client"):
        addresses += [node["address"] for node in description["nodes"]]
    for address in addresses:
        yield from pod.manifests.resolve(address) or [(OUTSIDE, int(address.rpartition(":")[2]))]
    if ledger := pod.environment.get("STARPIR_LEDGER"):
        yield OUTSIDE, urlsplit(ledger).port or 5432


def check_network(manifests):
    def expect(wanted, caller, callee, port, protocol="TCP"):
        verb = "cannot" if wanted else "can"
        allowed = admits(manifests, caller, callee, port, protocol)
        require(allowed == wanted, f"{caller.name} {verb} reach {callee.name} on {port}")

    pods = manifests.pods
    for pod in pods:
        for callee, port in calls(pod):
            expect(True, pod, callee, port)
            require(callee is OUTSIDE or port == callee.port("grpc"), "it dials a wrong port")
        for resolver in (DNS, LOCAL_DNS):
            expect(True, pod, resolver, 53, "UDP")
            expect(True, pod, resolver, 53, "TCP")
        expect(False, pod, OUTSIDE, 25)
        if not pod.serves:
            continue
        expect(True, PROMETHEUS, pod, pod.port("metrics"))
        for stranger in (OUTSIDE, NEIGHBOUR):
            expect(pod.role != "partition", stranger, pod, pod.port("grpc"))
            expect(False, stranger, pod, pod.port("health"))
            expect(False, stranger, pod, pod.port("metrics"))
        if pod.role == "partition":
            for other in pods:
                own = other.labels.get("starpir/node") == pod.labels["starpir/node"]
                expect(own, other, pod, pod.port("grpc"))
