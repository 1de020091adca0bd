"""Builds a cluster among independent parties. No private key leaves the folder it was made in."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from pydantic import Field, ValidationError

from starpir import files, limits
from starpir.config.description import Description, Roots, certificates
from starpir.config.identity import BEACON, PUBLISHER, Identity, Role
from starpir.config.reader import Address, Document, explain, read_text
from starpir.errors import ConfigError, InputError
from starpir.formats.names import check_label
from starpir.scheme.params import check_node
from starpir.text import nodes as node_list
from starpir_services.beacon.config import MAX_CREDITS
from starpir_services.cluster import authority, enrolments, folders
from starpir_services.cluster.authority import LEAF_DAYS, Authority
from starpir_services.cluster.folders import Ports
from starpir_services.runtime.keys import BeaconSecret, PublisherSecret

_DEFAULT_TRUST = {"k": 4, "t": 1, "b": 1, "r": 1}


class OperatorCard(Document):
    """operator.toml: all that an operator hands to the owner."""

    node: int = Field(ge=1, le=limits.MAX_NODES)
    address: Address
    root: Roots


def init_operator(folder: Path, node: int, address: str, ports: Ports) -> Path:
    """Makes a node's folder with a CA of its own, and returns the path of its public card."""
    check_node(node)
    folders.make_new(folder)
    identity = Identity.node(node)
    own = Authority.create(str(identity))
    own.save(folder)
    own.equip(folder, identity, [folders.host_of(address)])
    (folder / "data").mkdir(mode=0o700)
    folders.write_config(folder / "node.toml", {**asdict(ports), "data": "data"})
    card = {"node": node, "address": address, "root": authority.pem(own.certificate).decode()}
    folders.write_config(folder / "operator.toml", card)
    return folder / "operator.toml"


def assemble(
    folder: Path,
    card_paths: Sequence[Path],
    trust: Mapping[str, int],
    beacons: Sequence[str],
    ports: Ports | None = None,
    quota: int | None = None,
) -> Description:
    """Writes cluster.toml. `trust` holds those of k, t, b and r that were chosen.

    The first run also makes the owner's, the beacon's and the publisher's folders. A later one
    needs no secret and keeps all that it is not given, so it can replace an operator or an address.
    """
    cards = _in_order([OperatorCard.load(path) for path in card_paths])
    nodes = [{"address": card.address, "root": card.root} for card in cards]
    if (folder / "cluster.toml").exists():
        settings = Description.load(folder / "cluster.toml").model_dump()
        if len(nodes) != len(settings["nodes"]):
            raise InputError(
                f"This cluster's data is encoded for {len(settings['nodes'])} nodes, and there are "
                f"{len(nodes)} files. Pass every operator's, or assemble a new cluster elsewhere."
            )
        if ports or quota is not None:
            raise InputError("The beacon is set up already. Change those in its beacon.toml.")
        settings["parameters"] |= trust
        settings["beacon"]["addresses"] = beacons or settings["beacon"]["addresses"]
        description = _described(settings | {"nodes": nodes})
    else:
        description = _found(folder, nodes, trust, beacons, ports, quota)
    for each in (folder, folder / "beacon", folder / "publisher"):
        if each.is_dir():
            folders.write_description(each, description)
    return description


def _found(
    folder: Path,
    nodes: Sequence[Mapping[str, str]],
    trust: Mapping[str, int],
    beacons: Sequence[str],
    ports: Ports | None,
    quota: int | None,
) -> Description:
    check_quota(quota)
    if not beacons:
        raise InputError("A new cluster needs the beacon's address. Pass --beacon HOST:PORT.")
    ports = ports or Ports.behind(beacons[0], None)
    own = Authority.create("the owner")
    beacon_secret, publisher_secret = BeaconSecret.generate(), PublisherSecret.generate()
    description = _described(
        {
            "parameters": {**_DEFAULT_TRUST, **trust},
            "owner": {
                "root": authority.pem(own.certificate).decode(),
                "publisher_key": publisher_secret.publisher_key,
            },
            "beacon": {
                "addresses": beacons,
                "ticket_key": beacon_secret.ticket_key,
                "wrap_key": beacon_secret.wrap_key,
            },
            "nodes": nodes,
        }
    )
    owner, beacon, publisher = (folder / name for name in ("owner", "beacon", "publisher"))
    for each in (owner, beacon, publisher):
        folders.make_new(each)
    own.save(owner)
    own.equip(beacon, BEACON, map(folders.host_of, beacons))
    files.write_whole(beacon / "beacon.secret", beacon_secret.encode(), 0o600)
    settings = {"ledger": "data/ledger.sqlite", "quota": quota, "period": "day"}
    folders.write_config(beacon / "beacon.toml", asdict(ports) | settings)
    own.equip(publisher, PUBLISHER)
    files.write_whole(publisher / "publisher.secret", publisher_secret.encode(), 0o600)
    folders.write_config(publisher / "publisher.toml", {})
    return description


def _described(settings: Mapping[str, object]) -> Description:
    try:
        return Description.model_validate(settings)
    except ValidationError as error:
        raise InputError(explain(error)) from None


def check_quota(quota: int | None) -> None:
    if quota is not None and not 0 <= quota <= MAX_CREDITS:
        raise InputError(f"A quota is 0 to {MAX_CREDITS} credits. Leave it out for no limit.")


def _in_order(cards: list[OperatorCard]) -> list[OperatorCard]:
    numbers = [card.node for card in cards]
    if twice := {number for number in numbers if numbers.count(number) > 1}:
        raise InputError(
            f"Two operators' files are for {node_list(twice)}. Pass one for each node."
        )
    if absent := set(range(1, max(numbers, default=0))) - set(numbers):
        raise InputError(f"No operator's file is for {node_list(absent)}. Number the nodes from 1.")
    return sorted(cards, key=lambda card: card.node)


def request(folder: Path, name: str) -> Path:
    """Makes a client's folder and key, and returns the path of its certificate request."""
    check_label(name, "client")
    folders.make_new(folder)
    key = authority.new_key()
    authority.write_key(folder / "tls.key", key)
    builder = x509.CertificateSigningRequestBuilder().subject_name(
        authority.subject(f"client {name}")
    )
    files.write_whole(folder / "client.csr", authority.pem(builder.sign(key, hashes.SHA256())))
    return folder / "client.csr"


def enrol(
    folder: Path,
    request_path: Path,
    name: str,
    days: int = LEAF_DAYS,
    ca_folder: Path | None = None,
) -> bytes:
    """A client's certificate. The owner chooses the name; of the request only the key counts."""
    identity, text = Identity(Role.CLIENT, check_label(name, "client")), read_text(request_path)
    try:
        signed = x509.load_pem_x509_csr(text.encode())
        key = signed.public_key() if signed.is_signature_valid else None
    except ValueError:
        key = None
    if not isinstance(key, ec.EllipticCurvePublicKey) or key.curve.name != "secp256r1":
        raise InputError(
            f"{request_path} is not a signed certificate request for a P-256 key. Have the client "
            "run `starpir request`."
        )
    # A machine that is kept offline may have the CA alone.
    if ca_folder or (folder / "cluster.toml").exists():
        description = Description.load(folder / "cluster.toml")
        issuer = trusted_authority(ca_folder or folder / "owner", description, identity)
    else:
        issuer = Authority.load(folder / "owner")
    certificate = issuer.issue(identity, key, days=days)
    enrolments.record(folder, name, certificate)
    return authority.pem(certificate)


def trusted_authority(folder: Path, description: Description, identity: Identity) -> Authority:
    if not (folder / "ca.key").exists():
        raise InputError(
            f"There is no ca.key in {folder}. Name the CA's folder with --ca; a client instead "
            "sends its client.csr to the owner again."
        )
    issuer, roots = Authority.load(folder), description.roots_for(identity)
    if not roots or issuer.certificate not in certificates(roots):
        raise InputError(f"The description does not trust the CA in {folder} for {identity}.")
    return issuer


def join(
    folder: Path,
    description_path: Path,
    certificate_path: Path | None = None,
    rotated: bool = False,
) -> Description:
    """Puts the description, and a client's new certificate, in a folder, if they fit it.

    Only with `rotated` may it have another publisher's key than the one that it replaces.
    """
    description = Description.load(description_path)
    if (folder / "cluster.toml").exists():
        joined = Description.load(folder / "cluster.toml")
        if joined.owner.publisher_key != description.owner.publisher_key and not rotated:
            raise InputError(
                f"{description_path} has another publisher's key, so it may describe another "
                "cluster. If the owner tells you of a new key and of the fingerprint "
                f"{description.fingerprint}, pass --rotated. Data under the old key is then lost."
            )
    if certificate_path is None and not (folder / "tls.crt").exists():
        raise InputError(f"{folder} has no certificate. Pass the owner's reply with --certificate.")
    certificate = authority.read_certificate(certificate_path or folder / "tls.crt")
    if certificate.public_key() != authority.read_key(folder / "tls.key").public_key():
        raise InputError(f"The certificate is not for the key in {folder}. Send a new request.")
    identity = description.identify(certificate)
    if identity is None:
        raise InputError(
            f"{description_path} does not list the CA of this folder's certificate for its role. "
            "Ask the owner for the current description."
        )
    folders.write_description(folder, description)
    if certificate_path:
        files.write_whole(folder / "tls.crt", authority.pem(certificate))
    if identity.role is Role.CLIENT and not (folder / "client.toml").exists():
        folders.write_config(
            folder / "client.toml", {"min_t": description.params.t, "state": "state"}
        )
    return description


def renew(folder: Path, ca_folder: Path | None = None, days: int = LEAF_DAYS) -> x509.Certificate:
    """Gives the folder a new key and certificate. Running programs pick them up by themselves."""
    old = authority.read_certificate(folder / "tls.crt")
    description = Description.load(folder / "cluster.toml")
    identity = Identity.claimed_by(old)
    if identity is None:
        raise ConfigError(f"{folder / 'tls.crt'} names no starpir role. Restore it.")
    if ca_folder is None:
        ca_folder = folder if identity.role is Role.NODE else folder.absolute().parent / "owner"
    issuer = trusted_authority(ca_folder, description, identity)
    addresses = description.beacon.addresses
    if identity.role is Role.NODE:
        addresses = (description.nodes[int(identity.name) - 1].address,)
    return issuer.equip(folder, identity, map(folders.host_of, addresses), days)
