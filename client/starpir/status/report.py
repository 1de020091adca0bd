"""What a look at a cluster found."""

from dataclasses import asdict, dataclass, field
from typing import Any

from starpir.results import Report

NOTHING_PROBED = "no node listed a dataset, so nothing was probed"


@dataclass
class Server:
    """A node, or with `node` 0 the beacon. `versions` maps datasets to serials.

    `problems` make it count as faulty; `warnings` do not yet. `denied` says that it is up, and
    refuses this party. `fingerprint` is that of its description, if its release tells.
    """

    node: int
    address: str
    up: bool = False
    latency_seconds: float | None = None
    certificate_expires: str | None = None
    clock_skew_seconds: float | None = None
    release: str | None = None
    kernel: str | None = None
    versions: dict[str, int] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    denied: bool = False
    fingerprint: str | None = None

    @property
    def name(self) -> str:
        return f"node {self.node}" if self.node else "beacon"


@dataclass(frozen=True)
class Credits:
    """`quota` and `left` are None when there is no limit."""

    dataset: str
    allowed: bool
    used: int
    quota: int | None
    left: int | None
    renews: str


@dataclass(frozen=True)
class Probe:
    """`skipped` means that this party may not read the dataset. That is no node's fault, but a
    probe that did not run is not clean."""

    dataset: str
    report: Report | None
    error: str | None
    skipped: bool = False

    @property
    def clean(self) -> bool:
        report = self.report
        return report is not None and not (report.lying or report.suspect or report.silent)

    @property
    def verdict(self) -> str:
        if self.error:
            return f"{'did not run' if self.skipped else 'failed'}. {self.error}"
        return "clean" if self.clean else "found faults"


@dataclass(frozen=True)
class Status:
    """`spare` is how many more nodes may fail, of the `budget` of 2b+r; below 0, reads fail.

    `ok` says that every server is up and takes this party's calls and, if probes were asked for,
    that there was a dataset to probe and each is clean.

    `concerns` is all that needs a person. `denied` is why the cluster refuses this party, if it
    does, and `fingerprint` is that of this party's description.
    """

    ok: bool
    spare: int
    budget: int
    nodes: list[Server]
    beacon: Server
    credits: list[Credits]
    probes: list[Probe]
    certificate_expires: str
    fingerprint: str = ""
    denied: str | None = None
    concerns: list[str] = field(default_factory=list)

    def as_dict(self) -> dict[str, Any]:
        """The fields as `status --json` prints them."""
        return asdict(self)
