import os
import shutil
import subprocess
import sys
import tarfile
import time
import zipfile

import pytest

from starpir.errors import ConfigError, InputError
from starpir_services.beacon import mark
from starpir_services.cluster import ceremony
from starpir_services.cluster.folders import Ports
from starpir_services.cluster.kubernetes import bundle
from starpir_services.cluster.kubernetes.options import Options, ledger_ports
from support.commands import run
from support.kubernetes import DEPLOY, REPOSITORY, render, tool


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_command_passes_its_options_on(parties, tmp_path):
    url = "postgresql://starpir:hunter2@db/ledger"
    flags = "--namespace pir --image host:5000/starpir:2 --partitions 3 --replicas 2 --cpus 4"
    flags += " --memory 8Gi --volume-size 50Gi --beacon-replicas 2"
    arguments = ["kubernetes", parties / "two", "-o", tmp_path, *flags.split()]
    done = tool("starpir", *arguments, env=os.environ | {"STARPIR_LEDGER": url})
    assert done.returncode == 0, done.stderr
    assert "hunter2" not in done.stdout + done.stderr
    manifests = render(tmp_path)
    assert manifests.namespace == "pir"
    assert {pod.container["image"] for pod in manifests.pods} == {"host:5000/starpir:2"}
    assert sum(pod.role == "partition" for pod in manifests.pods) == 2 * 3 * 2
    part, beacon = manifests.pod("starpir-partition-2-p2-1"), manifests.pod("starpir-beacon-1")
    assert part.container["resources"]["requests"] == {"cpu": "4", "memory": "8Gi"}
    assert part.volume("data")["claim"]["spec"]["resources"]["requests"] == {"storage": "50Gi"}
    assert beacon.environment == {"STARPIR_LEDGER": url}
    assert beacon.settings["quota"] == 50


@pytest.mark.parametrize("variant", ["trial", "operator", "owner", "replicas"])
def test_secrets_stay_in_private_files_and_no_ca_key_leaves(generated, parties, variant):
    folder = generated(variant)
    authorities = [path.read_bytes() for path in parties.rglob("ca.key")]
    marks = (b"PRIVATE KEY", b"starpir-secret", b"hunter2")
    secret = {p: data for p, data in contents(folder).items() if any(m in data for m in marks)}
    assert secret
    for path, data in secret.items():
        assert path.is_relative_to(folder / "credentials")
        assert path.stat().st_mode & 0o777 == 0o600
        assert not any(key in data for key in authorities)


def test_each_party_gets_its_own_secrets_alone(rendered):
    for variant, names in (("operator", {"node-1"}), ("owner", {"beacon", "publisher"})):
        assert {each["metadata"]["name"] for each in rendered(variant).all("Secret")} == names


def test_a_renewal_changes_the_secret_and_restarts_nothing(parties, tmp_path):
    node = shutil.copytree(parties / "real/node-1", tmp_path / "node")

    def deploy(name):
        bundle.write(node, tmp_path / name, Options())
        return render(tmp_path / name)

    before = deploy("before")
    ceremony.renew(node)
    renewed = deploy("renewed")
    assert renewed.data("Secret", "node-1") != before.data("Secret", "node-1")
    assert renewed.all("StatefulSet") == before.all("StatefulSet")
    with (node / "node.toml").open("a") as file:
        file.write("[capacity]\nactive = 8\n")
    tuned = deploy("tuned")
    assert tuned.pods[0].settings["capacity"] == {"active": 8}
    assert tuned.all("StatefulSet") != before.all("StatefulSet")


@pytest.mark.parametrize("source", ["real", "real/node-2"])
def test_annotations_go_on_the_load_balancer_alone(parties, tmp_path, source):
    wanted = {
        "service.beta.kubernetes.io/aws-load-balancer-scheme": "internet-facing",
        "example.org/tags": "a=1, b: 2",
        "flag": "true",
    }
    flags = [f"--service-annotation={key}={value}" for key, value in wanted.items()]
    run("kubernetes", parties / source, "-o", tmp_path, *flags)
    for service in render(tmp_path).all("Service"):
        is_public = service["spec"].get("type") == "LoadBalancer"
        assert service["metadata"].get("annotations") == (wanted if is_public else None)


def test_pods_may_create_their_ledger_on_the_first_day_alone(parties, tmp_path, monkeypatch):
    owner, now = shutil.copytree(parties / "real", tmp_path / "owner"), time.time()
    (owner / "beacon" / mark.DEPLOYED_NAME).unlink(missing_ok=True)

    def may_create(name, day, **options):
        monkeypatch.setattr(time, "time", lambda: now + day * 86400)
        bundle.write(owner, tmp_path / name, Options(**options))
        pod = render(tmp_path / name).pod("starpir-beacon-0")
        (tmp_path / mark.NAME).write_bytes(pod.files[f"/etc/starpir/{mark.NAME}"])
        return mark.LedgerMark(tmp_path / "beacon.secret").expected() is None

    assert may_create("first", 0)
    assert not may_create("renewed", 2)
    assert may_create("anew", 3, new_ledger=True)
    assert not may_create("later", 5)
    # The limits that it had outside Kubernetes must be brought along.
    (owner / "beacon" / mark.DEPLOYED_NAME).unlink()
    mark.LedgerMark(owner / "beacon/beacon.secret").write(changes=1)
    assert not may_create("moved", 6)


def test_forwarding_serves_the_addresses_from_init(generated, rendered, tmp_path):
    (tmp_path / "kubectl").write_text('#!/bin/sh\nprintf "%s\\n" "$*"\n')
    (tmp_path / "kubectl").chmod(0o700)
    script = ["/bin/sh", generated("both") / "forward.sh"]
    printed = subprocess.check_output(script, env={"PATH": str(tmp_path)}, text=True, timeout=30)
    forwarded = {}
    for line in printed.splitlines():
        *_, service, ports = line.split()
        local, remote = ports.split(":")
        pod, _ = rendered("both").resolve(f"{service.removeprefix('service/')}:{remote}")[0]
        forwarded[local] = pod.name
    names = ["starpir-beacon-0", "starpir-node-1-0", "starpir-node-2-0"]
    assert forwarded == dict(zip(["7400", "7401", "7402"], names, strict=True))


def test_state_that_stays_behind_is_named(parties, tmp_path):
    folder = shutil.copytree(parties / "two", tmp_path / "two")
    assert bundle.write(folder, tmp_path / "fresh", Options()).left_behind == []
    for name in ("beacon/data/ledger.sqlite", "node-2/data/shares/one"):
        (folder / name).parent.mkdir(parents=True)
        (folder / name).touch()
    ledger, shares = bundle.write(folder, tmp_path / "used", Options()).left_behind
    assert "revocations" in ledger
    assert "repair" in shares


@pytest.mark.parametrize(
    ("source", "options", "complaint"),
    [
        ("two", {"namespace": "a; rm"}, "--namespace"),
        ("two", {"namespace": "default"}, "of its own"),
        ("two", {"image": "a b"}, "--image"),
        ("two", {"volume_size": "10GB"}, "--volume-size"),
        ("two", {"partitions": 0}, "--partitions"),
        ("two", {"beacon_replicas": 2}, "share a ledger"),
        ("two", {"ledger": "mysql://u:hunter2@db/x"}, "must be a URL"),
        ("two", {"ledger": "postgresql://u:hunter2@db:port/x"}, "must be a URL"),
        ("two", {"ledger": "postgresql:///x"}, "must be a URL"),
        ("real", {"service_annotations": ["no value"]}, "KEY=VALUE"),
        ("two", {"service_annotations": ["a=b"]}, "no load balancer"),
        ("two/client", {}, "neither a node nor a beacon"),
        ("two/node-1", {}, "no pod can reach"),
        ("real", {"partitions": 2}, "has no node"),
        ("real/node-1", {"beacon_replicas": 2}, "has no beacon"),
    ],
)
def test_bad_input_is_refused_and_nothing_written(parties, tmp_path, source, options, complaint):
    with pytest.raises(InputError, match=complaint) as caught:
        bundle.write(parties / source, tmp_path / "out", Options(**options))
    assert "hunter2" not in str(caught.value)
    assert not (tmp_path / "out").exists()


def test_an_operator_must_join_first(tmp_path):
    ceremony.init_operator(tmp_path / "node", 1, "a.example.org:7443", Ports("[::]:7443"))
    with pytest.raises(ConfigError, match="starpir join"):
        bundle.write(tmp_path / "node", tmp_path / "out", Options())


def test_a_folder_in_use_is_left_alone(parties, tmp_path):
    (tmp_path / "mine").write_bytes(b"kept")
    with pytest.raises(InputError, match="not empty"):
        bundle.write(parties / "two", tmp_path, Options())
    assert contents(tmp_path) == {tmp_path / "mine": b"kept"}


@pytest.mark.parametrize(
    ("url", "ports"),
    [
        ("postgres://db/x", {5432}),
        ("postgresql://u:p@[2001:db8::1]:6000/x", {6000}),
        ("postgresql://a:5433,b/x", {5432, 5433}),
        ("postgresql:///x?host=db&port=6432", {6432}),
    ],
)
def test_ledger_ports(url, ports):
    assert ledger_ports(url) == ports


def test_a_wheel_built_from_the_sdist_holds_the_bases(tmp_path):
    def build(hook, source):
        code = f"from setuptools import build_meta; build_meta.{hook}({str(tmp_path)!r})"
        # No compiler: the kernel takes long to build and does not matter here.
        environment = os.environ | {"CC": "false"}
        command = [sys.executable, "-c", code]
        subprocess.run(command, cwd=source, env=environment, check=True, capture_output=True)

    source = tmp_path / "source"
    for name in ("client/starpir", "services/starpir_services", "deploy"):
        shutil.copytree(REPOSITORY / name, source / name, symlinks=True)
    for name in ("pyproject.toml", "setup.py", "client/setup.py", "MANIFEST.in", "README.md"):
        shutil.copy(REPOSITORY / name, source / name)
    build("build_sdist", source)
    with tarfile.open(next(tmp_path.glob("*.tar.gz"))) as sdist:
        assert not any(each.issym() for each in sdist)
        sdist.extractall(tmp_path / "unpacked")
    build("build_wheel", next((tmp_path / "unpacked").iterdir()))
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        for path, data in (contents(DEPLOY / "base") | contents(DEPLOY / "components")).items():
            name = f"starpir_services/cluster/kubernetes/{path.relative_to(REPOSITORY)}"
            assert wheel.read(name) == data
