"""A small file under a cover, in a folder as uneven as a language's library."""

import time
from collections.abc import Iterator

import numpy as np

from starpir import limits
from starpir_services.bench.measure import Line, require
from starpir_services.bench.relay import metered_client
from starpir_services.bench.workbench import Workbench
from starpir_services.cluster.local import LocalCluster

_COVER = 64 * limits.KIB
_FILES_PER_GIB = 4000
_LARGEST_PER_GIB = 45_000_000
# Lets the answers that a call did not wait for arrive, so that they are not billed to the next.
_SETTLE_SECONDS = 0.1
_SMALL = (1000, 0, 1, 4097, 30_000, _COVER - 1, _COVER)


def run(bench: Workbench) -> Iterator[Line]:
    random, part = np.random.default_rng(0), bench.size / limits.GIB
    others = random.lognormal(8.4, 1.5, int(_FILES_PER_GIB * part)).astype(int).tolist()
    sizes = [*_SMALL, int(_LARGEST_PER_GIB * part), *others]
    files = {str(number): random.bytes(size) for number, size in enumerate(sizes)}
    with LocalCluster() as cluster, cluster.publisher() as publisher:
        publisher.publish(files, "files")
        with metered_client(cluster.client_config.parent) as (client, meter):

            def download(number: int, cover: int, audit: bool) -> tuple[int, int]:
                """The bytes on the wire, and those of the answers alone."""
                before = meter.received
                got = client.dataset("files").retrieve(str(number), cover=cover, audit=audit)
                require(got.data == files[str(number)], "get")
                time.sleep(_SETTLE_SECONDS)
                return meter.received - before, got.report.downloaded_bytes

            # Handshakes and the lists of names and sizes come once. An audit connects anew.
            first, _ = download(0, _COVER, False)
            wire = [download(at, _COVER, False)[0] for at in range(len(_SMALL))]
            audits = [download(at, _COVER, True) for at in range(len(_SMALL))]
            answers = [size for _, size in audits]
            details = {"first_call_bytes": first, "audit_bytes": audits[0][0]}
            details["audit_without_cover_bytes"] = download(0, 0, True)[0]
    name = "--cover 64KiB"
    yield Line(
        f"{name}, a warm download on the wire", max(wire), "limit", 320e3, "B", "<=", 1, details
    )
    yield Line(f"{name}, largest answers", max(answers), "the smallest", min(answers), "B", "<=", 1)
