import functools

import pytest

from starpir.scheme.params import Params
from starpir_services.cluster import ceremony, trial
from starpir_services.cluster.folders import Ports
from starpir_services.cluster.kubernetes import bundle
from starpir_services.cluster.kubernetes.options import Options
from support.kubernetes import DEPLOY, render, render_together

LEDGER = "postgresql://starpir:hunter2@db.example.org:6432/ledger"
# The folder that each is made from, and its options. The first three have committed overlays.
VARIANTS = {
    "trial": ("nine", Options()),
    "operator": ("real/node-1", Options()),
    "owner": ("real", Options()),
    "replicas": ("two", Options(replicas=2, beacon_replicas=2, ledger=LEDGER, namespace="pir")),
    "partitions": (
        "real/node-2",
        Options(partitions=3, cpus=8, memory="64Gi", volume_size="1Ti", image="team/starpir:1"),
    ),
    "both": ("two", Options(partitions=2, replicas=2)),
    "postgres": ("real", Options(beacon_replicas=3, ledger=LEDGER)),
    "optional": ("real/node-2", Options(partitions=2, cert_manager=True, alerts=True)),
}


@pytest.fixture(scope="session")
def parties(tmp_path_factory):
    """Two trials, and a cluster of independent operators."""
    root = tmp_path_factory.mktemp("parties")
    trial.init(root / "nine", Params(9, 4, 1, 1, 1))
    trial.init(root / "two", Params(2, 1, 1, 0, 0), quota=50)
    ports, real = Ports("[::]:7443"), root / "real"
    cards = [
        ceremony.init_operator(real / f"node-{number}", number, address, ports)
        for number, address in enumerate(["a.example.org:7443", "b.example.org:443"], 1)
    ]
    ceremony.assemble(real, cards, {"k": 1, "b": 0, "r": 0}, ["beacon.example.org:7443"], ports)
    for card in cards:
        ceremony.join(card.parent, real / "cluster.toml")
    return root


@pytest.fixture(scope="session")
def generated(parties, tmp_path_factory):
    @functools.cache
    def folder(variant):
        source, options = VARIANTS[variant]
        target = tmp_path_factory.mktemp(variant)
        bundle.write(parties / source, target, options)
        return target

    return folder


@pytest.fixture(scope="session")
def rendered(generated, tmp_path_factory):
    """A committed overlay with the credentials that it names, or else a generated folder."""

    @functools.cache
    def manifests(variant):
        if variant == "gateway":
            extra, variant = [DEPLOY / "examples" / "gateway"], "trial"
        elif (DEPLOY / "overlays" / variant).is_dir():
            extra = []
        else:
            return render(generated(variant))
        folders = [DEPLOY / "overlays" / variant, generated(variant) / "credentials", *extra]
        return render_together(tmp_path_factory.mktemp("together"), *folders)

    return manifests
