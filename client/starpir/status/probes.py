"""Audits a random slot of a dataset, which is what shows a lying node."""

import secrets

from starpir.config.identity import PUBLISHER
from starpir.engine.cache import CachedVersion
from starpir.engine.call import Call
from starpir.engine.planning import Targets
from starpir.engine.retrieval import retrieve
from starpir.engine.session import Session
from starpir.errors import DeniedError, Error, NotFoundError
from starpir.results import Report
from starpir.status.report import Probe, Server


async def probe_dataset(session: Session, dataset: str, timeout: float | None) -> Probe:
    # The publisher gets no item's key, and a slot verifies without one.
    labels = [] if session.party.credentials.identity == PUBLISHER else [""]

    async def anywhere(_: Call, version: CachedVersion) -> Targets:
        return Targets([secrets.randbelow(version.manifest.value.slot_count)], labels)

    try:
        retrieved = await retrieve(session, dataset, anywhere, {"audit": True, "timeout": timeout})
    except (DeniedError, NotFoundError) as error:
        return Probe(dataset, None, str(error), skipped=True)
    except Error as error:
        return Probe(dataset, None, str(error))
    return Probe(dataset, Report.of(retrieved), None)


def enter_verdicts(probe: Probe, nodes: list[Server]) -> None:
    if report := probe.report:
        for node in report.lying:
            nodes[node - 1].problems.append(f"lied about {probe.dataset}")
        for node in report.suspect:
            nodes[node - 1].problems.append(f"is suspected of lying about {probe.dataset}")
        for node in report.silent:
            if not nodes[node - 1].problems:
                nodes[node - 1].problems.append(f"{probe.dataset}: {report.faults[node]}")
