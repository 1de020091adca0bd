"""The pieces that kustomizations are written from."""

import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tomli_w
import yaml

DEPLOY = Path(__file__).with_name("deploy")
PORT = 7443
_ANNOTATIONS = "/metadata/annotations/"
# File contents by relative path.
Tree = dict[str, bytes]


def below(folder: str, tree: Tree) -> Tree:
    return {f"{folder}/{path}": content for path, content in tree.items()}


def dump(document: object) -> bytes:
    return yaml.safe_dump(document, sort_keys=False).encode()


def kustomization(**fields: object) -> Tree:
    head = {"apiVersion": "kustomize.config.k8s.io/v1beta1", "kind": "Kustomization"}
    return {"kustomization.yaml": dump(head | {name: f for name, f in fields.items() if f})}


def port_of(address: str) -> int:
    return int(address.rpartition(":")[2])


def egress(name: str, component: str, ports: Iterable[int]) -> Tree:
    """Opens ports to any address, since a network policy cannot name a host."""
    policy = {
        "apiVersion": "networking.k8s.io/v1",
        "kind": "NetworkPolicy",
        "metadata": {"name": name},
        "spec": {
            "podSelector": {"matchLabels": {"app.kubernetes.io/component": component}},
            "policyTypes": ["Egress"],
            "egress": [{"ports": [{"port": port} for port in sorted(set(ports))]}],
        },
    }
    return {f"{name}.yaml": dump(policy)}


@dataclass
class Layer:
    """One folder of an overlay: a base, and how this deployment differs from it."""

    base: str
    settings: dict[str, Any]
    suffix: str = ""
    labels: dict[str, str] = field(default_factory=dict)
    other_bases: list[str] = field(default_factory=list)
    components: list[str] = field(default_factory=list)
    _patches: dict[tuple[str, str], dict[str, object]] = field(default_factory=dict)

    def replace(self, kind: str, values: Mapping[str, object], name: str = ".*") -> None:
        """Sets the fields at the given JSON pointers."""
        self._patches.setdefault((kind, name), {}).update(values)

    def scale(self, pods: int) -> None:
        if pods > 1:
            self.replace("StatefulSet", {"/spec/replicas": pods})

    def expose(self, addresses: Iterable[str], annotations: Mapping[str, str]) -> None:
        ports = [
            {"name": f"tls-{port}", "port": port, "targetPort": "grpc", "protocol": "TCP"}
            for port in sorted(set(map(port_of, addresses)))
        ]
        self.replace("Service", {"/spec/type": "LoadBalancer", "/spec/ports": ports}, "starpir.*")
        # Kustomize keeps notes of its own among the annotations, so each is added by itself.
        for key, value in annotations.items():
            pointer = _ANNOTATIONS + key.replace("/", "~1")
            self.replace("Service", {pointer: value}, "starpir.*")

    def tree(self) -> Tree:
        [path] = (DEPLOY / "base" / self.base).glob("*.toml")
        defaults = tomllib.loads(path.read_text())
        tree: Tree = {}
        if (merged := defaults | self.settings) != defaults:
            tree[path.name] = tomli_w.dumps(merged).encode()
        # Kustomize labels the peers of ingress rules by itself, but not those of egress rules.
        peers = [{"kind": "NetworkPolicy", "path": "spec/egress/to/podSelector/matchLabels"}]
        labels = {"pairs": self.labels, "includeSelectors": True, "fields": peers}
        return tree | kustomization(
            resources=[f"../../../base/{each}" for each in (self.base, *self.other_bases)],
            components=[f"../../../components/{each}" for each in self.components],
            nameSuffix=self.suffix,
            labels=self.labels and [labels],
            configMapGenerator=[
                {"name": "settings", "behavior": "replace", "files": [name]} for name in tree
            ],
            patches=[_patch(*target, values) for target, values in self._patches.items()],
        )


class _Block(str):
    """Text that YAML shows line by line."""


yaml.SafeDumper.add_representer(
    _Block, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", str(text), "|")
)


def _patch(kind: str, name: str, values: Mapping[str, object]) -> dict[str, object]:
    steps = [
        {"op": "add" if path.startswith(_ANNOTATIONS) else "replace", "path": path, "value": value}
        for path, value in values.items()
    ]
    target = {"kind": kind} if name == ".*" else {"kind": kind, "name": name}
    return {"target": target, "patch": _Block(dump(steps).decode())}
