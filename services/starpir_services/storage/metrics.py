"""What a node holds, for Prometheus."""

from collections.abc import Iterator

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from starpir.formats.manifest import Kind
from starpir_services.storage.sharefolder import ShareFolder
from starpir_services.storage.versions import CommittedVersions


class ShareMetrics(Collector):
    def __init__(self, versions: CommittedVersions, shares: ShareFolder) -> None:
        self._versions = versions
        self._shares = shares

    def collect(self) -> Iterator[GaugeMetricFamily]:
        def gauge(name: str, meaning: str) -> GaugeMetricFamily:
            return GaugeMetricFamily(f"starpir_{name}", meaning, labels=["dataset"])

        serials = gauge("dataset_serial", "The newest serial")
        sizes = gauge("share_bytes", "The size of its share")
        intact = gauge("share_intact", "0 if that share is damaged or missing")
        for manifest in self._versions.listing():
            value = manifest.value
            if value.kind is Kind.DELETED:
                continue
            try:
                size = self._shares.path(value.version).stat().st_size
            except OSError:
                size = 0
            serials.add_metric([value.name], value.serial)
            sizes.add_metric([value.name], size)
            intact.add_metric(
                [value.name], size > 0 and value.version not in self._shares.condemned
            )
        yield from (serials, sizes, intact)
