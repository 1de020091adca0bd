"""Rebuilds one node's shares from the other nodes."""

from dataclasses import dataclass, field
from pathlib import Path

from starpir.errors import NotFoundError, UnavailableError
from starpir.formats import names
from starpir.formats.manifest import Kind
from starpir.scheme.params import check_node
from starpir.transport.faults import summary, too_many
from starpir.transport.holdings import Holding, newest_among
from starpir.v1.publishing_pb2 import StageHeader
from starpir_services.publisher import encoder, fallback
from starpir_services.publisher.fleet import Fleet
from starpir_services.publisher.progress import Progress
from starpir_services.publisher.recovery import Recovery


@dataclass
class Repaired:
    """The datasets rebuilt, and other nodes whose shares turned out to be wrong."""

    datasets: list[str] = field(default_factory=list)
    wrong: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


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
    for name, latest in newest.items():
        manifest = latest
        held = census.replies[node].get(name) == Holding(manifest, True)
        deleted = manifest.value.kind is Kind.DELETED
        if dataset not in (None, name) or (held and (missing_only or deleted)):
            continue
        try:
            if not deleted:
                recovery, notes = fallback.recover(fleet, latest, others, spool)
                rebuild(fleet, recovery, node, progress)
                manifest = recovery.manifest
                result.notes += notes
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


def rebuild(fleet: Fleet, recovery: Recovery, node: int, progress: Progress) -> None:
    """Stages the node's share of the version."""
    value = recovery.manifest.value
    recovered = recovery.slots(progress, f"Repairing {value.name}")
    slots = (encoder.Stream(len(each.stored), [each.stored.data]) for each in recovered)
    lists = names.pack(recovery.names()) + recovery.history.packed
    header = StageHeader(version=value.version, expected_bytes=recovery.share_bytes)
    fleet.stage([node], header, encoder.encode(value.params.k, [node], slots), lists, may_lose=0)
