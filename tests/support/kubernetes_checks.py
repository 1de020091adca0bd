"""What a schema cannot tell: whether the objects fit each other and the programs."""

import re
from pathlib import Path

from cryptography import x509

from starpir.config.identity import Identity
from starpir.config.party import ClientConfig
from starpir_services.beacon.config import BeaconConfig
from starpir_services.publisher.config import PublisherConfig
from starpir_services.storage.config import NodeConfig
from support.kubernetes import require, selects
from support.kubernetes_network import check_network

MODELS = {
    "node": NodeConfig,
    "partition": NodeConfig,
    "beacon": BeaconConfig,
    "publisher": PublisherConfig,
    "client": ClientConfig,
}
# The owner brings this claim, with the data in it.
USERS_CLAIM = "source"
UNITS = {"": 1, "m": 1e-3} | {
    letter + binary: base**power
    for power, letter in enumerate("MGTP", 2)
    for binary, base in (("", 1000), ("i", 1024))
}


def check(manifests):
    """Raises Broken at the first fault."""
    for each in manifests.documents:
        metadata = each["metadata"]
        place = metadata["name"] if each["kind"] == "Namespace" else metadata.get("namespace")
        require(place == manifests.namespace, f"{metadata['name']} is in another namespace")
    level = manifests.all("Namespace")[0]["metadata"]["labels"]
    require(level.get("pod-security.kubernetes.io/enforce") == "restricted", "not restricted")
    for service in manifests.all("Service"):
        _check_service(manifests, service)
    for pod in manifests.pods:
        folder = Path(pod.config_path).parent
        config = MODELS[pod.role].model_validate(pod.settings, context={"folder": folder})
        require(selects(pod.owner["spec"].get("selector", {}), pod.labels), "own selector")
        _check_security(pod)
        _check_files(pod, config)
        _check_writable(pod, config)
        if pod.serves:
            _check_ports(pod, config)
            _check_scheduling(pod, config)
    check_network(manifests)


def amount(text):
    match = re.fullmatch(r"([0-9]+)([A-Za-z]*)", str(text))
    require(match and match[2] in UNITS, f"{text} is no quantity")
    return int(match[1]) * UNITS[match[2]]


def _check_service(manifests, service):
    name, pods = service["metadata"]["name"], manifests.behind(service)
    owners = {pod.owner["metadata"]["name"] for pod in pods}
    require(len(owners) == 1, f"Service {name} selects {len(owners)} workloads")
    for port in service["spec"]["ports"]:
        require(0 < port["port"] < 65536, f"Service {name} has a bad port")
        require(pods[0].port(port["targetPort"]) == pods[0].port("grpc"), "a plaintext port")
    if pods[0].role == "partition":
        require(service["spec"].get("type", "ClusterIP") == "ClusterIP", "a partition is exposed")


def _check_security(pod):
    shared = pod.spec["securityContext"]
    require(shared["runAsNonRoot"] and shared["runAsUser"] > 0, "runs as root")
    require(shared["seccompProfile"] == {"type": "RuntimeDefault"}, "no seccomp")
    require(shared.get("fsGroup"), "without fsGroup it cannot read its keys")
    require(pod.spec.get("automountServiceAccountToken") is False, "holds an API token")
    require(not any(key.startswith("host") for key in pod.spec), "shares the host")
    require(not any("hostPath" in each for each in pod.spec["volumes"]), "shares the host")
    for container in pod.containers:
        restricted = {
            "allowPrivilegeEscalation": False,
            "readOnlyRootFilesystem": True,
            "capabilities": {"drop": ["ALL"]},
        }
        require(container["securityContext"] == restricted, "a container is not restricted")
        for resource in ("cpu", "memory"):
            low, high = (
                amount(container["resources"][e][resource]) for e in ("requests", "limits")
            )
            require(low <= high, "a request is above its limit")
        for mount in container["volumeMounts"]:
            pod.volume(mount["name"])


def _check_files(pod, config):
    files = pod.files
    for name in ("cluster", "certificate", "key", "secret"):
        if path := getattr(config, name, None):
            require(str(path) in files, f"{pod.name} mounts no file {path}")
            mount = pod.mount_of(path)
            require("subPath" not in mount, "a subPath is never updated")
            mode = pod.volume(mount["name"])["projected"]["defaultMode"]
            require(mode == 0o440, "the keys' mode")
    leaf = x509.load_pem_x509_certificate(files[str(config.certificate)])
    number = pod.labels.get("starpir/node")
    identity = Identity.claimed_by(leaf)
    own = identity == Identity.node(int(number)) if number else identity.role == pod.role
    require(own, f"{pod.name} has the certificate of {identity}")
    require(sum(b"PRIVATE KEY" in each for each in files.values()) == 1, "a second private key")
    if isinstance(config, NodeConfig):
        require(config.partition == (pod.role == "partition"), "label and `partition` differ")


def _check_writable(pod, config):
    lasting = [getattr(config, "data", None)]
    passing = [pod.environment.get("TMPDIR", "/tmp"), getattr(config, "spool", None)]
    (lasting if pod.role == "publisher" else passing).append(getattr(config, "state", None))
    if pod.role == "beacon" and "STARPIR_LEDGER" not in pod.environment:
        require(pod.owner["spec"]["replicas"] == 1, "beacon replicas with separate ledgers")
        lasting.append(config.ledger)
    for path in filter(None, lasting + passing):
        mount = pod.mount_of(path)
        require(mount and not mount.get("readOnly"), f"{path} is not writable")
        kinds = {"claim", "persistentVolumeClaim"} | ({"emptyDir"} if path in passing else set())
        require(kinds & pod.volume(mount["name"]).keys(), f"{path} is not on a lasting volume")
    for volume in pod.spec["volumes"]:
        if (name := volume.get("persistentVolumeClaim", {}).get("claimName")) == USERS_CLAIM:
            require(pod.owner["spec"]["suspend"], "it would publish before the data is there")
        elif name:
            pod.manifests.get("PersistentVolumeClaim", name)
    for claim in pod.owner["spec"].get("volumeClaimTemplates", []):
        amount(claim["spec"]["resources"]["requests"]["storage"])


def _check_ports(pod, config):
    listens = {"grpc": config.listen, "health": config.health_listen}
    for name, address in (listens | {"metrics": config.metrics_listen}).items():
        everywhere = [f"{host}:{pod.port(name)}" for host in ("[::]", "0.0.0.0")]
        require(address in everywhere, f"{pod.name} does not listen on its {name} port")
    for probe, service in (("startup", "live"), ("liveness", "live"), ("readiness", "")):
        given = pod.container[f"{probe}Probe"]["grpc"]
        asked = (given["port"], given.get("service", ""))
        require(asked == (pod.port("health"), service), f"the {probe} probe")
    stopping = config.unready_seconds + config.drain_seconds
    require(pod.spec["terminationGracePeriodSeconds"] > stopping, "killed while draining")


def _check_scheduling(pod, config):
    manifests, spec = pod.manifests, pod.owner["spec"]
    headless = manifests.get("Service", spec["serviceName"])
    require(pod.name in [each.name for each in manifests.behind(headless)], "serviceName")
    budgets = [each["spec"] for each in manifests.all("PodDisruptionBudget")]
    # The eviction API refuses a pod that has two.
    require(sum(selects(each["selector"], pod.labels) for each in budgets) == 1, "one budget")
    for each in pod.spec["topologySpreadConstraints"]:
        require(selects(each["labelSelector"], pod.labels), "spreading selects other pods")
    if not isinstance(config, NodeConfig):
        return
    cores = amount(pod.container["resources"]["limits"]["cpu"])
    require(config.scan_threads == cores, "scan_threads is not the CPU limit")
    if config.partitions:
        own = [
            each.name
            for each in manifests.pods
            if each.role == "partition"
            and each.labels["starpir/node"] == pod.labels["starpir/node"]
        ]
        reached = [each.name for at in config.partitions for each, _ in manifests.resolve(at)]
        require(sorted(reached) == sorted(own), "the front does not list its partitions")
    service = manifests.get("Service", pod.owner["metadata"]["name"])
    balanced = pod.role == "node" or "starpir/partition" in pod.labels
    if balanced and spec["replicas"] > 1 and not config.partitions:
        siblings = [each.name for at in config.siblings for each, _ in manifests.resolve(at)]
        require(siblings == [each.name for each in manifests.behind(service)], "siblings")
        require(headless["spec"].get("publishNotReadyAddresses"), "unready siblings are hidden")
