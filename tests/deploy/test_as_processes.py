import copy
import re
import urllib.request

import grpc
import pytest

from starpir import Client
from starpir.v1.gateway_pb2 import GetRequest
from starpir.v1.gateway_pb2_grpc import GatewayServiceStub
from support.kubernetes import DEPLOY, Broken
from support.kubernetes_processes import Kubelet

WELCOME = (DEPLOY / "components/sample/welcome.txt").read_bytes()
JOB = "starpir-publisher-0"


@pytest.fixture(scope="module")
def trial(rendered, tmp_path_factory):
    with Kubelet(rendered("trial"), tmp_path_factory.mktemp("pods")) as kubelet:
        kubelet.serve()
        kubelet.run_job(kubelet.manifests.pod(JOB))
        yield kubelet


def fetch(config):
    with Client.from_config(config) as client:
        return client.dataset("files").retrieve("welcome.txt", audit=True)


def metrics(kubelet, name):
    pod = kubelet.manifests.pod(name)
    url = f"http://{kubelet.address(pod, pod.port('metrics'))}/metrics"
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=10) as page:
        return page.read().decode()


def test_the_trial_overlay_serves_a_symmetric_retrieval(trial, generated):
    result = fetch(trial.client(generated("trial") / "credentials"))
    assert result.data == WELCOME
    assert not (result.report.silent or result.report.lying or result.report.suspect)
    assert re.search(
        r'starpir_credits_total\{dataset="files"\} [1-9]', metrics(trial, "starpir-beacon-0")
    )


def test_the_application_fetches_through_its_sidecar(trial, rendered):
    pod = rendered("gateway").pod("application-0")
    trial.start(pod)
    trial.wait_until_ready(pod)
    [application] = pod.spec["containers"]
    socket = application["env"][0]["value"].removeprefix("unix://")
    assert application["volumeMounts"] == [pod.mount_of(socket)]
    with grpc.insecure_channel(f"unix://{trial.path(pod, socket)}") as channel:
        request = GetRequest(dataset="files", name="welcome.txt")
        replies = GatewayServiceStub(channel).Get(request, timeout=60)
        assert b"".join(each.data for each in replies) == WELCOME


def test_alerts_use_metrics_that_servers_export(trial):
    used = set(re.findall(r"starpir_\w+", (DEPLOY / "components/alerts/rules.yaml").read_text()))
    pages = metrics(trial, "starpir-node-1-0") + metrics(trial, "starpir-beacon-0")
    exported = set(re.findall(r"^\w+", pages, re.MULTILINE))
    assert used
    assert used <= exported


@pytest.mark.parametrize(
    ("name", "field", "index", "value", "complaint"),
    [
        ("starpir-node-1-0", "args", 1, "--configuration", "No such option"),
        ("starpir-node-1-0", "volumeMounts", 0, "/etc/other", "Cannot read"),
        ("starpir-node-1-0", "volumeMounts", 1, "/var/lib/other", "Cannot use the data folder"),
        ("starpir-beacon-0", "volumeMounts", 1, "/var/lib/other", "Cannot open the ledger"),
        (JOB, "args", 4, "--symetric", "No such option"),
    ],
)
def test_a_wrong_flag_or_mount_fails(rendered, tmp_path, name, field, index, value, complaint):
    manifests = copy.deepcopy(rendered("trial"))
    pod = manifests.pod(name)
    entries = pod.container[field]
    entries[index] = value if field == "args" else entries[index] | {"mountPath": value}
    with Kubelet(manifests, tmp_path) as kubelet, pytest.raises(Broken, match=complaint):
        if pod.serves:
            kubelet.start(pod)
            kubelet.wait_until_ready(pod)
        else:
            kubelet.run_job(pod)


def test_what_one_replica_of_a_partition_is_given_the_other_serves(rendered, generated, tmp_path):
    pods = rendered("both").pods
    with Kubelet(rendered("both"), tmp_path) as kubelet:
        servers = [pod for pod in pods if pod.serves]
        for pod in servers:
            # Each front meets the partitions' replicas that have its own ordinal.
            kubelet.choice = int(pod.name[-1])
            kubelet.start(pod)
        for pod in servers:
            kubelet.wait_until_ready(pod)
        kubelet.choice = 0
        kubelet.run_job(kubelet.manifests.pod(JOB))
        for pod in servers:
            if pod.role != "beacon" and pod.name.endswith("-0"):
                kubelet.kill(pod.name)
        kubelet.choice = 1
        assert fetch(kubelet.client(generated("both") / "credentials")).data == WELCOME
