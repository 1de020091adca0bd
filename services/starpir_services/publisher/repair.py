"""Rebuilds one node's shares from the other nodes."""

from dataclasses import dataclass, field
from pathlib import Path

from starpir import background
from starpir.errors import NotFoundError, UnavailableError
from starpir.formats import names
from starpir.formats.manifest import Kind, VerifiedManifest
from starpir.scheme.params import check_node
from starpir.transport.calls import Deadline
from starpir.transport.faults import summary, too_many
from starpir.transport.holdings import Holding, newest_among
from starpir.transport.namelist import fetch_names
from starpir_services.publisher import encoder
from starpir_services.publisher.fleet import Fleet
from starpir_services.publisher.progress import Progress
from starpir_services.publisher.recovery import Recovery


@dataclass
class Repaired:
    """The datasets rebuilt, and other nodes whose shares turned out to be wrong."""

    datasets: list[str] = field(default_factory=list)
    wrong: list[int] = field(default_factory=list)


def repair(
    fleet: Fleet,
    node: int,
    dataset: str | None,
    missing_only: bool,
    spool: Path | None,
    progress: Progress,
) -> Repaired:
    check_node(node, fleet.channels.party.description.params.n)
    census = fleet.census()
    if node in census.faults:
        raise too_many({node: census.faults[node]}, f"Start node {node} first, empty if need be", 0)
    others = sorted(census.replies.keys() - {node})
    if not others:
        raise too_many(census.faults, "No other node answered", 0)
    fleet.settle(census)
    newest = newest_among(census.replies.values())
    if dataset is not None and dataset not in newest:
        raise NotFoundError(f"There is no dataset '{dataset}'. See `starpir ls`.")

    result, failures = Repaired(), []
    for name, manifest in newest.items():
        held = census.replies[node].get(name) == Holding(manifest, True)
        deleted = manifest.value.kind is Kind.DELETED
        if dataset not in (None, name) or (held and (missing_only or deleted)):
            continue
        try:
            if not deleted:
                recovery = Recovery(fleet, manifest, others, spool)
                _rebuild(fleet, manifest, recovery, node, others, progress)
                result.wrong = sorted({*result.wrong, *recovery.wrong})
            if faults := fleet.commit([node], manifest).faults:
                raise UnavailableError(f"The commit failed ({summary(faults)}).")
            result.datasets.append(name)
        except UnavailableError as error:
            # One dataset that is beyond repair must not hold up the others.
            failures.append(f"'{name}': {error}")
    if failures:
        done = f"Repaired {', '.join(result.datasets)}. " if result.datasets else ""
        raise UnavailableError(f"{done}Could not repair {' '.join(failures)}")
    return result


def read_names(fleet: Fleet, manifest: VerifiedManifest, nodes: list[int]) -> list[str]:
    deadline = Deadline.after(10 * fleet.timeout)
    return background.run(fetch_names(fleet.channels, manifest, deadline, nodes))


def _rebuild(
    fleet: Fleet,
    manifest: VerifiedManifest,
    recovery: Recovery,
    node: int,
    others: list[int],
    progress: Progress,
) -> None:
    value, k = manifest.value, manifest.value.params.k
    recovered = recovery.slots(progress, f"Repairing {value.name}")
    slots = (encoder.Stream(len(each.stored), [each.stored.data]) for each in recovered)
    packed = names.pack(read_names(fleet, manifest, others))
    pieces = encoder.encode(k, [node], slots)
    fleet.stage([node], value.version, recovery.share_bytes, pieces, packed, may_lose=0)
