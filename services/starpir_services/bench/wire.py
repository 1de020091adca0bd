"""The bytes on the wire for a 1 MiB file, against what `starpir plan` predicts."""

from collections.abc import Iterator

from starpir import limits
from starpir.formats import slot
from starpir.scheme import plan
from starpir_services.bench.measure import Line, require
from starpir_services.bench.relay import metered_client
from starpir_services.bench.workbench import Workbench
from starpir_services.cluster.local import LocalCluster

_FILES = 16


def run(bench: Workbench) -> Iterator[Line]:
    source = bench.folder(_FILES * limits.MIB, limits.MIB)
    with LocalCluster() as cluster, cluster.publisher() as publisher:
        publisher.publish(source, "files", symmetric=True)
        params = cluster.params
        per_node = sum(plan.traffic(params, _FILES, limits.MIB + slot.OVERHEAD))
        for option, nodes in (("audit", params.n), ("thrifty", params.K)):
            # A new client each time, so that handshakes, manifests and names are counted too.
            with metered_client(cluster.client_config.parent) as (client, meter):
                data = client.dataset("files").get(
                    "3", audit=nodes == params.n, thrifty=nodes < params.n
                )
            require(data == (source / "3").read_bytes(), "get")
            yield Line(
                f"bytes on the wire, --{option}",
                meter.bytes,
                "plan",
                nodes * per_node,
                "B",
                "<=",
                1.03,
            )
