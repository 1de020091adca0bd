"""What the user chooses about a deployment."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from urllib.parse import parse_qs, urlsplit

from starpir.errors import InputError
from starpir.text import printable
from starpir_services.beacon.config import is_postgres

MAX_PARTITIONS = 256
MAX_REPLICAS = 64
_NAMESPACE = r"[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?"
_QUANTITY = r"[1-9][0-9]{0,8}[MGTP]i?"
_ANNOTATION = (
    r"(?s)([a-z0-9]([a-z0-9.-]{0,251}[a-z0-9])?/)?[A-Za-z0-9]([\w.-]{0,61}[A-Za-z0-9])?=.*"
)
_IMAGE = (
    r"(?P<newName>([A-Za-z0-9.-]+(:[0-9]+)?/)?[a-z0-9][a-z0-9._/-]*)"
    r"(:(?P<newTag>\w[\w.-]{0,127}))?(@(?P<digest>sha256:[0-9a-f]{64}))?"
)


@dataclass(frozen=True)
class Options:
    """`volume_size`, `cpus` and `memory` are for each pod that holds a share."""

    namespace: str = "starpir"
    image: str | None = None
    partitions: int = 1
    replicas: int = 1
    volume_size: str | None = None
    cpus: int | None = None
    memory: str | None = None
    cert_manager: bool = False
    beacon_replicas: int = 1
    ledger: str | None = field(default=None, repr=False)
    alerts: bool = False
    new_ledger: bool = False
    service_annotations: Sequence[str] = ()

    def __post_init__(self) -> None:
        for flag, text, pattern, example in (
            ("--namespace", self.namespace, _NAMESPACE, "starpir"),
            ("--image", self.image, _IMAGE, "team/starpir:1.0"),
            ("--volume-size", self.volume_size, _QUANTITY, "100Gi"),
            ("--memory", self.memory, _QUANTITY, "32Gi"),
            *(
                ("--service-annotation", a, _ANNOTATION, "KEY=VALUE")
                for a in self.service_annotations
            ),
        ):
            if text is not None and not re.fullmatch(pattern, text, re.ASCII):
                raise InputError(
                    f"{flag} '{printable(text, 80)}' is not valid. Write it like {example}."
                )
        if self.namespace == "default" or self.namespace.startswith("kube-"):
            raise InputError(
                f"The network policies would cut off every other pod in '{self.namespace}'. "
                "Give starpir a namespace of its own."
            )
        for flag, count, most in (
            ("--partitions", self.partitions, MAX_PARTITIONS),
            ("--replicas", self.replicas, MAX_REPLICAS),
            ("--beacon-replicas", self.beacon_replicas, MAX_REPLICAS),
            ("--cpus", self.cpus, 1024),
        ):
            if count is not None and not 1 <= count <= most:
                raise InputError(f"{flag} must be 1 to {most}, not {count}.")
        if self.ledger is not None:
            ledger_ports(self.ledger)

    @property
    def shapes_nodes(self) -> bool:
        sized = self.volume_size or self.cpus or self.memory
        return bool(sized) or self.cert_manager or self.partitions > 1 or self.replicas > 1

    @property
    def annotations(self) -> dict[str, str]:
        pairs = (each.partition("=") for each in self.service_annotations)
        return {key: value for key, _, value in pairs}

    @property
    def images(self) -> list[dict[str, str]]:
        """As a kustomization gives them."""
        if not (match := re.fullmatch(_IMAGE, self.image or "", re.ASCII)):
            return []
        parts = {name: part for name, part in match.groupdict().items() if part}
        untagged = {"newTag": "latest"} if len(parts) == 1 else {}
        return [{"name": "starpir", **parts, **untagged}]


def ledger_ports(url: str) -> set[int]:
    """The ports that a PostgreSQL URL names. No error repeats it, as it may hold a password."""
    try:
        parts = urlsplit(url)
        query = parse_qs(parts.query)
        servers = query.get("host", [parts.netloc.rpartition("@")[2]])[-1].split(",")
        given = [each.rpartition("]")[2].partition(":")[2] for each in servers]
        ports = {int(port or 5432) for port in query.get("port", [",".join(given)])[-1].split(",")}
    except ValueError:
        servers, ports = [], set()
    remote = all(each and not each.startswith(("/", "%2F", ":")) for each in servers)
    if not (is_postgres(url) and remote and ports and all(0 < port < 65536 for port in ports)):
        raise InputError(
            "The ledger must be a URL such as postgresql://USER:PASSWORD@HOST:5432/DATABASE."
        )
    return ports
