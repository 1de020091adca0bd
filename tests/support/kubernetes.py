"""Renders kustomizations offline, and reads the result as Kubernetes would."""

import base64
import os
import re
import shutil
import subprocess
import sys
import tomllib
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import yaml

from support.tools import need

REPOSITORY = Path(__file__).parents[2]
DEPLOY = REPOSITORY / "deploy"
PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
COMPONENT = "app.kubernetes.io/component"


class Broken(Exception):
    """The manifests would not work on a cluster."""


def require(condition, problem):
    if not condition:
        raise Broken(problem)


def tool(name, *arguments, **options):
    path = shutil.which(name, path=PATH)
    need(path, name)
    command = [path, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


def render(folder):
    done = tool("kubectl", "kustomize", folder)
    assert (done.returncode, done.stderr) == (0, "")
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    return Manifests(list(yaml.load_all(done.stdout, loader)))


def render_together(scratch, *folders):
    resources = [os.path.relpath(each.resolve(), scratch.resolve()) for each in folders]
    (scratch / "kustomization.yaml").write_text(yaml.safe_dump({"resources": resources}))
    return render(scratch)


def selects(selector, labels):
    expressions = selector.get("matchExpressions", [])
    assert all(each["operator"] == "In" for each in expressions), "teach `selects` this operator"
    return selector.get("matchLabels", {}).items() <= labels.items() and all(
        labels.get(each["key"]) in each["values"] for each in expressions
    )


@dataclass
class Manifests:
    documents: list

    def all(self, *kinds):
        return [each for each in self.documents if each["kind"] in kinds]

    def get(self, kind, name):
        found = [each for each in self.all(kind) if each["metadata"]["name"] == name]
        require(found, f"there is no {kind} {name}")
        return found[0]

    @property
    def namespace(self):
        return self.all("Namespace")[0]["metadata"]["name"]

    @property
    def pods(self):
        pods = []
        for owner in self.all("StatefulSet", "Deployment", "Job"):
            for ordinal in range(owner["spec"].get("replicas", 1)):
                pods.append(Pod(f"{owner['metadata']['name']}-{ordinal}", owner, self))
        return pods

    def pod(self, name):
        return next(each for each in self.pods if each.name == name)

    def data(self, kind, name):
        data = self.get(kind, name)["data"]
        decode = base64.b64decode if kind == "Secret" else str.encode
        return {key: decode(value) for key, value in data.items()}

    def behind(self, service):
        selector = {"matchLabels": service["spec"]["selector"]}
        return [pod for pod in self.pods if selects(selector, pod.labels)]

    def resolve(self, address):
        """Each (pod, port) that a call may land on; None for a host outside the cluster."""
        host, _, port = address.rpartition(":")
        inside = host.endswith(".svc")
        *member, name = host.removesuffix(f".{self.namespace}.svc").split(".")
        if not inside and member and not name.startswith("pods-of"):
            return None
        service = self.get("Service", name)
        pods = self.behind(service)
        if service["spec"].get("clusterIP") == "None":
            if member:
                pods = [pod for pod in pods if [pod.name] == member]
                pods = [pod for pod in pods if pod.owner["spec"]["serviceName"] == name]
            found = [(pod, int(port)) for pod in pods]
        else:
            ports = [each for each in service["spec"]["ports"] if each["port"] == int(port)]
            found = [(pod, pod.port(each["targetPort"])) for pod in pods for each in ports]
            require(not member, f"{address} names a pod of a Service that is not headless")
        require(found, f"{address} leads to no pod")
        return found


@dataclass
class Pod:
    name: str
    owner: dict
    manifests: Manifests

    @property
    def labels(self):
        return self.owner["spec"]["template"]["metadata"]["labels"]

    @property
    def role(self):
        return self.labels[COMPONENT]

    @property
    def serves(self):
        return self.owner["kind"] == "StatefulSet"

    @property
    def spec(self):
        return self.owner["spec"]["template"]["spec"]

    @property
    def containers(self):
        return self.spec.get("initContainers", []) + self.spec["containers"]

    @property
    def container(self):
        return next(each for each in self.containers if each["name"] == "starpir")

    @property
    def environment(self):
        found = {}
        for each in self.container.get("env", []):
            if source := each.get("valueFrom", {}).get("secretKeyRef"):
                data = self.manifests.data("Secret", source["name"])
                require(source["key"] in data, f"{source['name']} has no key {source['key']}")
                found[each["name"]] = data[source["key"]].decode()
            else:
                found[each["name"]] = each["value"]
        return found

    @property
    def command(self):
        variables = self.environment
        words = self.container["command"] + self.container["args"]
        return [re.sub(r"\$\((\w+)\)", lambda m: variables.get(m[1], m[0]), each) for each in words]

    def port(self, given):
        for each in self.container.get("ports", []):
            if given in (each["name"], each["containerPort"]):
                return each["containerPort"]
        raise Broken(f"{self.name} declares no port {given}")

    def volume(self, name):
        claims = self.owner["spec"].get("volumeClaimTemplates", [])
        claimed = [{"name": each["metadata"]["name"], "claim": each} for each in claims]
        found = [each for each in self.spec["volumes"] + claimed if each["name"] == name]
        require(found, f"{self.name} has no volume {name}")
        return found[0]

    def mount_of(self, path):
        mounts = self.container["volumeMounts"]
        above = [each for each in mounts if PurePosixPath(path).is_relative_to(each["mountPath"])]
        return max(above, key=lambda each: len(each["mountPath"]), default=None)

    @property
    def files(self):
        """What its Secrets and ConfigMaps put in the container, by path."""
        found = {}
        for mount in self.container["volumeMounts"]:
            volume = self.volume(mount["name"])
            for source in volume.get("projected", {"sources": [volume]})["sources"]:
                for key, kind in (("secret", "Secret"), ("configMap", "ConfigMap")):
                    data = self.manifests.data(kind, source[key]["name"]) if key in source else {}
                    for name, content in data.items():
                        if "subPath" not in mount:
                            found[f"{mount['mountPath']}/{name}"] = content
                        elif mount["subPath"] == name:
                            found[mount["mountPath"]] = content
        return found

    @property
    def config_path(self):
        words = self.command
        if "--config" in words:
            return words[words.index("--config") + 1]
        return self.environment.get("STARPIR_CONFIG")

    def toml(self, path):
        files = self.files
        require(path in files, f"{self.name} mounts no file {path}")
        return tomllib.loads(files[path].decode())

    @property
    def settings(self):
        return self.toml(self.config_path)

    @property
    def description(self):
        return self.toml(str(PurePosixPath(self.config_path).with_name("cluster.toml")))
