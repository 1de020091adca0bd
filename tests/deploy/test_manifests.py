import copy
import re

import pytest
import yaml

from support.kubernetes import DEPLOY, REPOSITORY, Broken, render, tool
from support.kubernetes_checks import check

COMMITTED = sorted(path.name for path in (DEPLOY / "overlays").iterdir())
GENERATED = ["replicas", "partitions", "both", "postgres"]


def validate(folder, documents):
    distinct = {yaml.safe_dump(each): None for each in documents}
    (folder / "all.yaml").write_text("---\n".join(distinct))
    done = tool("kubernetes-validate", "--strict", folder / "all.yaml")
    lines = (done.stdout + done.stderr).splitlines()
    passed = [line for line in lines if line.startswith("INFO") and " passed " in line]
    return done.returncode == 0 and len(passed) == len(lines) == len(distinct), lines


def test_every_overlay_passes_the_schema_without_warnings(rendered, tmp_path):
    variants = [*COMMITTED, *GENERATED, "gateway"]
    clean, lines = validate(tmp_path, [each for v in variants for each in rendered(v).documents])
    assert clean, [line for line in lines if not line.startswith("INFO")]


def test_a_warning_is_a_failure(rendered, tmp_path):
    assert not validate(tmp_path, rendered("optional").all("Issuer"))[0]


@pytest.mark.parametrize("name", COMMITTED)
def test_committed_overlays_render_alone_and_hold_no_secret(name):
    manifests = render(DEPLOY / "overlays" / name)
    assert manifests.all("StatefulSet")
    assert not manifests.all("Secret")


@pytest.mark.parametrize("name", COMMITTED)
def test_committed_overlays_are_what_the_command_writes(generated, name):
    def tree(root):
        top = root / "overlays" / name
        return {p.relative_to(top): p.read_text() for p in top.rglob("*") if p.is_file()}

    assert tree(DEPLOY) == tree(generated(name)), f"copy it from {generated(name)}"


@pytest.mark.parametrize("variant", [*COMMITTED, *GENERATED, "gateway"])
def test_objects_fit_each_other(rendered, variant):
    assert rendered(variant).pods
    check(rendered(variant))


NODE, PART = "StatefulSet/starpir-node-1", "StatefulSet/starpir-partition-1-p0"
POD = "spec template spec"
MAIN = f"{POD} containers 0"
GONE = object()
# The variant, the object, the path of a field, its new value, and the complaint to expect.
MUTATIONS = [
    ("both", "Service/starpir-node-1", "spec selector starpir/node", "3", "selects 0"),
    ("both", "Service/starpir-node-1", "spec selector starpir/node", GONE, "selects 2"),
    ("both", "Service/starpir-node-1", "spec ports 0 targetPort", "grcp", "no port"),
    ("both", "Service/starpir-node-1", "spec ports 0 targetPort", "health", "plaintext"),
    ("both", "Service/starpir-beacon", "spec ports 0 port", 443, "leads to no pod"),
    ("both", "Service/starpir-partition-1-p0", "spec type", "LoadBalancer", "exposed"),
    ("both", "Service/pods-of-partition-1-p0", "spec publishNotReadyAddresses", GONE, "hidden"),
    ("both", NODE, "spec selector matchLabels starpir/node", "2", "own selector"),
    ("both", NODE, "spec serviceName", "pods-of-node-2", "serviceName"),
    ("both", NODE, f"{MAIN} ports 0 containerPort", 7000, "does not listen"),
    ("both", NODE, f"{MAIN} readinessProbe grpc port", 7443, "readiness probe"),
    ("both", NODE, f"{MAIN} livenessProbe grpc service", GONE, "liveness probe"),
    ("both", NODE, f"{MAIN} volumeMounts 0 mountPath", "/etc/other", "mounts no file"),
    ("both", NODE, f"{MAIN} volumeMounts 1 readOnly", True, "not writable"),
    ("both", NODE, f"{MAIN} volumeMounts 1 name", "tmp", "lasting volume"),
    ("both", NODE, f"{MAIN} volumeMounts 2 name", "temp", "no volume"),
    ("both", NODE, f"{MAIN} resources limits memory", "2GB", "no quantity"),
    ("both", NODE, f"{MAIN} securityContext readOnlyRootFilesystem", False, "not restricted"),
    ("both", NODE, f"{POD} volumes 0 projected sources 0 secret name", "node-2", "of node 2"),
    ("both", NODE, f"{POD} securityContext fsGroup", GONE, "fsGroup"),
    ("both", NODE, f"{POD} terminationGracePeriodSeconds", 10, "draining"),
    ("both", PART, f"{MAIN} resources limits cpu", "4", "scan_threads"),
    ("both", "StatefulSet/starpir-beacon", "spec replicas", 2, "separate ledgers"),
    ("both", "PersistentVolumeClaim/state-publisher", "", GONE, "no PersistentVolumeClaim"),
    ("both", "PodDisruptionBudget/storage", "", GONE, "one budget"),
    ("both", "NetworkPolicy/to-dns", "", GONE, "cannot reach dns"),
    ("both", "NetworkPolicy/to-dns", "spec egress 0 to", [{"namespaceSelector": {}}], "link-local"),
    ("both", "NetworkPolicy/to-beacon", "", GONE, "cannot reach starpir-beacon"),
    ("both", "NetworkPolicy/to-nodes", "", GONE, "publisher-0 cannot reach starpir-node"),
    ("both", "NetworkPolicy/from-anywhere", "", GONE, "cannot reach"),
    ("both", "NetworkPolicy/from-anywhere", "spec podSelector", {}, "can reach starpir-partition"),
    ("both", "NetworkPolicy/from-monitoring", "spec ingress 0 from", GONE, "outside can reach"),
    ("both", "NetworkPolicy/within-node-1", "spec egress", GONE, "cannot reach starpir-partition"),
    ("both", "NetworkPolicy/within-node-1", "spec ingress 0 from", GONE, "outside can reach"),
    ("operator", "NetworkPolicy/to-outside-beacon", "", GONE, "cannot reach outside"),
    ("operator", "NetworkPolicy/to-outside-beacon", "spec egress 0 ports", GONE, "outside on 25"),
    ("owner", "NetworkPolicy/to-outside-servers", "spec egress 0 ports 0", GONE, "outside on 443"),
    ("postgres", "NetworkPolicy/to-ledger", "", GONE, "outside on 6432"),
    ("partitions", "StatefulSet/starpir-partition-2", "spec replicas", 2, "leads to no pod"),
    ("partitions", "StatefulSet/starpir-partition-2", "spec replicas", 4, "does not list"),
]


@pytest.mark.parametrize(("variant", "target", "path", "value", "complaint"), MUTATIONS)
def test_the_checks_catch_a_mutation(rendered, variant, target, path, value, complaint):
    manifests = copy.deepcopy(rendered(variant))
    place = manifests.documents
    steps = [place.index(manifests.get(*target.split("/"))), *path.split()]
    *steps, last = (int(each) if str(each).isdecimal() else each for each in steps)
    for step in steps:
        place = place[step]
    if value is GONE:
        del place[last]
    else:
        place[last] = value
    with pytest.raises(Broken, match=complaint):
        check(manifests)


def test_the_default_is_to_deny(rendered):
    policy = rendered("operator").get("NetworkPolicy", "default-deny")
    assert policy["spec"] == {"podSelector": {}, "policyTypes": ["Ingress", "Egress"]}


@pytest.mark.parametrize(
    ("variant", "name", "port"),
    [("partitions", "starpir-node-2", 443), ("owner", "starpir-beacon", 7443)],
)
def test_the_public_address_is_a_plain_tcp_load_balancer(rendered, variant, name, port):
    services = rendered(variant).all("Service")
    [public] = [each for each in services if each["spec"].get("type") == "LoadBalancer"]
    assert public["metadata"]["name"] == name
    assert [(each["port"], each["protocol"]) for each in public["spec"]["ports"]] == [(port, "TCP")]


def test_cert_manager_is_asked_for_the_certificate_that_the_pods_mount(rendered, parties):
    manifests = rendered("optional")
    [certificate] = [each["spec"] for each in manifests.all("Certificate")]
    issuer = manifests.get("Issuer", certificate["issuerRef"]["name"])
    authority = manifests.data("Secret", issuer["spec"]["ca"]["secretName"])
    assert authority["tls.key"] == (parties / "real/node-2/ca.key").read_bytes()
    assert certificate["uris"] == ["spiffe://starpir/node/2"]
    assert certificate["dnsNames"] == ["node-2.starpir"]
    assert [each["metadata"]["name"] for each in manifests.all("Secret")] == ["ca-of-node-2"]
    for pod in manifests.pods:
        sources = pod.volume("identity")["projected"]["sources"]
        mounted = [each["secret"]["name"] for each in sources if "secret" in each]
        assert mounted == [certificate["secretName"]]


def test_the_dockerfile_passes_hadolint():
    done = tool("hadolint", DEPLOY / "Dockerfile", cwd=REPOSITORY)
    assert (done.returncode, done.stdout) == (0, "")


def test_the_image_and_the_pods_have_one_user(rendered):
    [user] = re.findall(r"^USER (\d+):", (DEPLOY / "Dockerfile").read_text(), re.MULTILINE)
    users = {pod.spec["securityContext"]["runAsUser"] for pod in rendered("gateway").pods}
    assert users == {int(user)}
