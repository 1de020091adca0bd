"""Runs rendered pods as local processes. Only addresses and mount roots are mapped."""

import contextlib
import itertools
import shutil
import subprocess
import time
import tomllib
from pathlib import Path

import grpc
import tomli_w
from grpc_health.v1 import health_pb2, health_pb2_grpc

from starpir_services.cluster.local import free_ports
from support.kubernetes import PATH, Broken, require

START_SECONDS = 120


class Kubelet:
    """`choice` is the endpoint, counted from 0, that Services give to the next pod laid out."""

    def __init__(self, manifests, root):
        self.manifests = manifests
        self.root = root
        self.choice = 0
        self.processes = {}
        self._ports = {}
        self._stack = contextlib.ExitStack()

    def __enter__(self):
        self._free = itertools.count(self._stack.enter_context(free_ports()))
        return self

    def __exit__(self, *_):
        with self._stack:
            for name in list(self.processes):
                self.kill(name)

    def kill(self, name):
        process = self.processes.pop(name)
        process.kill()
        process.wait()

    def path(self, pod, path):
        """Outside every mount the root is read-only and empty. A file plays it: nothing can be
        made below one, even by the superuser."""
        home = self.root / pod.name
        return home / ("mounts" if pod.mount_of(path) else "image") / path.lstrip("/")

    def address(self, pod, port):
        if (pod.name, port) not in self._ports:
            self._ports[pod.name, port] = next(self._free)
        return f"127.0.0.1:{self._ports[pod.name, port]}"

    def dial(self, address):
        endpoints = self.manifests.resolve(address)
        require(endpoints, f"{address} is outside the cluster")
        return [self.address(*each) for each in endpoints]

    def mapped_toml(self, content, pod=None):
        def convert(key, value):
            if isinstance(value, dict):
                return {name: convert(name, each) for name, each in value.items()}
            if key == "siblings":
                return [found for each in value for found in self.dial(each)]
            if isinstance(value, list):
                return [convert(key, each) for each in value]
            if key.endswith("listen"):
                return self.address(pod, int(value.rpartition(":")[2]))
            if key in ("address", "addresses", "partitions"):
                endpoints = self.dial(value)
                return endpoints[self.choice % len(endpoints)]
            return self._word(pod, value) if isinstance(value, str) else value

        return tomli_w.dumps(convert("", tomllib.loads(content.decode()))).encode()

    def start(self, pod):
        home = self.root / pod.name
        home.mkdir(parents=True, exist_ok=True)
        (home / "image").touch()
        files = pod.files
        for mount in pod.container["volumeMounts"]:
            if mount["mountPath"] not in files:
                self.path(pod, mount["mountPath"]).mkdir(parents=True, exist_ok=True)
        for path, content in files.items():
            local = self.path(pod, path)
            local.parent.mkdir(parents=True, exist_ok=True)
            local.write_bytes(self.mapped_toml(content, pod) if path.endswith(".toml") else content)
        program, *arguments = pod.command
        executable = shutil.which(program, path=PATH)
        require(executable, f"there is no program {program}")
        with (home / "log").open("wb") as log:
            self.processes[pod.name] = subprocess.Popen(
                [executable, *(self._word(pod, each) for each in arguments)],
                env={name: self._word(pod, value) for name, value in pod.environment.items()},
                cwd=home,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )

    def wait_until_ready(self, pod):
        deadline = time.monotonic() + START_SECONDS
        for name in ("startupProbe", "readinessProbe", "livenessProbe"):
            while name in pod.container and not self._passes(pod, pod.container[name]):
                if self.processes[pod.name].poll() is not None or time.monotonic() > deadline:
                    raise Broken(f"{pod.name} failed its {name}: {self.log(pod)}")
                time.sleep(0.1)

    def serve(self):
        servers = [pod for pod in self.manifests.pods if pod.serves]
        for step in (self.start, self.wait_until_ready):
            for pod in servers:
                step(pod)

    def run_job(self, pod):
        require(not pod.owner["spec"].get("suspend"), f"{pod.name} is suspended")
        self.start(pod)
        code = self.processes[pod.name].wait(START_SECONDS)
        require(code == 0, f"{pod.name} exited with {code}: {self.log(pod)}")

    def client(self, credentials):
        """A copy of the generated client's configuration, with its addresses mapped."""
        home = self.root / f"client-{self.choice}"
        shutil.copytree(credentials / "client", home / "client")
        description = self.manifests.data("ConfigMap", "cluster")["cluster.toml"]
        (home / "cluster.toml").write_bytes(self.mapped_toml(description))
        return home / "client" / "client.toml"

    def log(self, pod):
        return (self.root / pod.name / "log").read_text()[-2000:]

    def _word(self, pod, word):
        if not word.startswith("/"):
            return word
        # A folder such as /source exists when only a file in it is mounted.
        mounts = [Path(each["mountPath"]) for each in pod.container["volumeMounts"]]
        if any(each.parent == Path(word) and str(each) in pod.files for each in mounts):
            return str(self.root / pod.name / "mounts" / word.lstrip("/"))
        return str(self.path(pod, word))

    def _passes(self, pod, probe):
        if "exec" in probe:
            command = [self._word(pod, each) for each in probe["exec"]["command"]]
            return subprocess.run(command, timeout=10).returncode == 0
        request = health_pb2.HealthCheckRequest(service=probe["grpc"].get("service", ""))
        options = [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)]
        with grpc.insecure_channel(self.address(pod, probe["grpc"]["port"]), options) as channel:
            try:
                reply = health_pb2_grpc.HealthStub(channel).Check(request, timeout=2)
            except grpc.RpcError:
                return False
        return reply.status == health_pb2.HealthCheckResponse.SERVING
