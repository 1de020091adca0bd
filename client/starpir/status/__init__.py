"""The state of a cluster as one party sees it."""

import time

from starpir import background, text
from starpir.config.identity import EXPIRY_WARNING_SECONDS, Role
from starpir.config.party import ClientConfig, Credentials
from starpir.engine.session import Session
from starpir.status.probes import enter_verdicts, probe_dataset
from starpir.status.report import NOTHING_PROBED, Credits, Probe, Server, Status
from starpir.status.servers import ask_beacon, ask_nodes

__all__ = ["Credits", "Probe", "Server", "Status", "check", "check_server"]

_DEFAULT_SECONDS = 5.0


async def check(
    session: Session,
    probe: bool,
    timeout: float | None,
    own_address: str | None = None,
    with_beacon: bool = True,
) -> Status:
    """A server is asked at `own_address`. A node sees only itself, as no other takes its calls."""
    seconds = _DEFAULT_SECONDS if timeout is None else timeout
    deadline, channels, own = session.begin(seconds), session.channels, session.party.credentials
    addresses = {number: node.address for number, node in enumerate(own.description.nodes, 1)}
    beacons = own.description.beacon.addresses
    if own_address and own.identity.role is Role.NODE:
        addresses = {int(own.identity.name): own_address}
    elif own_address:
        beacons = (own_address,)

    nodes, newest = await ask_nodes(channels, addresses, deadline)
    probes = [await probe_dataset(session, each.name, timeout) for each in newest] if probe else []
    for each in probes:
        enter_verdicts(each, nodes)
    beacon, balances, servers = Server(0, ""), list[Credits](), nodes
    if with_beacon:
        masked = [manifest.name for manifest in newest if manifest.masked]
        beacon, balances = await ask_beacon(channels, beacons, masked, session.begin(seconds))
        servers = [*nodes, beacon]

    budget = min((each.params.spare for each in newest), default=own.description.params.spare)
    refusals = [node.problems[0] + "." for node in nodes if node.denied]
    denied = None
    if own.identity.role is Role.CLIENT and (beacon.denied or len(refusals) > budget):
        denied = beacon.problems[0] if beacon.denied else f"Not allowed: {refusals[0]}"
    # Nodes that have lost everything look the same as new ones.
    unprobed = probe and not probes
    clean = not unprobed and all(each.clean for each in probes)
    return Status(
        ok=clean and all(each.up and not each.denied for each in servers),
        spare=budget - sum(bool(node.problems) for node in nodes),
        budget=budget,
        nodes=nodes,
        beacon=beacon,
        credits=balances,
        probes=probes,
        certificate_expires=text.moment(own.certificate.not_valid_after_utc),
        fingerprint=own.description.fingerprint,
        denied=denied,
        concerns=_concerns(own, servers, probes) + ([NOTHING_PROBED] if unprobed else []),
    )


def check_server(
    config: ClientConfig, address: str, timeout: float | None, with_beacon: bool = True
) -> Status:
    """As the node or the beacon whose certificate `config` names, and which listens there."""

    async def work() -> Status:
        session = Session(config)
        try:
            return await check(session, False, timeout, address, with_beacon)
        finally:
            await session.close()

    return background.run(work())


def _concerns(own: Credentials, servers: list[Server], probes: list[Probe]) -> list[str]:
    found = [f"{s.name}: {remark}" for s in servers for remark in (*s.problems, *s.warnings)]
    found += [f"probe of {each.dataset}: {each.verdict}" for each in probes if each.error]
    expires = own.certificate.not_valid_after_utc
    if expires.timestamp() < time.time() + EXPIRY_WARNING_SECONDS:
        found.append(f"your own certificate expires on {text.moment(expires)}; have it renewed")
    return found
