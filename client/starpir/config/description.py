"""cluster.toml: the public description that tells every party whom to trust."""

import functools
import hashlib
import re
from collections.abc import Iterator
from typing import Annotated, Self

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from cryptography.x509.oid import ExtendedKeyUsageOID
from pydantic import AfterValidator, Field, model_validator

from starpir.config.identity import Identity, Role
from starpir.config.reader import Address, Document, Section
from starpir.errors import FormatError
from starpir.formats import manifest
from starpir.scheme.params import Params
from starpir.v1.manifest_pb2 import SignedManifest


@functools.lru_cache(maxsize=512)
def certificates(pem: str) -> tuple[x509.Certificate, ...]:
    try:
        return tuple(x509.load_pem_x509_certificates(pem.encode()))
    except (ValueError, x509.InvalidVersion):
        raise ValueError("this is not a certificate in PEM form") from None


def _check_roots(pem: str) -> str:
    return "".join(root.public_bytes(Encoding.PEM).decode() for root in certificates(pem))


# One CA, or several while an operator moves from one to the next.
Roots = Annotated[str, AfterValidator(_check_roots)]
HexKey = Annotated[str, Field(pattern="^[0-9a-f]{64}$")]


class Defaults(Section):
    k: int
    t: int
    b: int
    r: int


class Owner(Section):
    root: Roots
    publisher_key: HexKey


class Beacon(Section):
    addresses: tuple[Address, ...] = Field(min_length=1)
    ticket_key: HexKey
    wrap_key: HexKey


class Node(Section):
    address: Address
    root: Roots


class Description(Document):
    parameters: Defaults
    owner: Owner
    beacon: Beacon
    nodes: tuple[Node, ...]

    @model_validator(mode="after")
    def _independent(self) -> Self:
        parties = {"the owner": self.owner.root} | {
            f"node {number}": self.nodes[number - 1].root for number in range(1, self.params.n + 1)
        }
        marks: dict[tuple[str, object], str] = {}
        for who, roots in parties.items():
            for mark in _marks(who, roots):
                if (other := marks.setdefault(mark, who)) != who:
                    raise ValueError(
                        f"{who} has the same CA {mark[0]} as {other}, so one party could be taken "
                        "for the other. Each operator must make its own with `starpir operator`."
                    )
        addresses: dict[str, int] = {}
        for number, node in enumerate(self.nodes, 1):
            if (first := addresses.setdefault(node.address.lower(), number)) != number:
                raise ValueError(
                    f"node {number} has the address of node {first}. Give each its own."
                )
        return self

    @functools.cached_property
    def params(self) -> Params:
        given = self.parameters
        return Params(len(self.nodes), given.k, given.t, given.b, given.r)

    @functools.cached_property
    def fingerprint(self) -> str:
        """For parties to compare over another channel. Line ends and layout do not change it."""
        digits = hashlib.sha256(self.model_dump_json().encode()).hexdigest()[:32]
        return "-".join(digits[at : at + 4] for at in range(0, len(digits), 4))

    @property
    def numbers(self) -> range:
        return range(1, len(self.nodes) + 1)

    @property
    def publisher_key(self) -> Ed25519PublicKey:
        return _public_key(self.owner.publisher_key)

    @property
    def ticket_key(self) -> Ed25519PublicKey:
        return _public_key(self.beacon.ticket_key)

    def roots_for(self, identity: Identity) -> str:
        """The only CAs that may assert `identity`; empty for a node that does not exist."""
        if identity.role is Role.CLIENT:
            return self.owner.root
        if identity.role is not Role.NODE:
            return _unless_for_clients_alone(self.owner.root)
        number = int(identity.name)
        return self.nodes[number - 1].root if number in self.numbers else ""

    def identify(self, certificate: x509.Certificate) -> Identity | None:
        """The certificate's identity, if the CA allowed to assert it did sign it."""
        identity = Identity.claimed_by(certificate)
        if identity is None or not (roots := self.roots_for(identity)):
            return None
        for root in certificates(roots):
            try:
                certificate.verify_directly_issued_by(root)
            except (ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm):
                continue
            return identity
        return None

    def manifest(self, signed: SignedManifest) -> manifest.VerifiedManifest:
        """Verifies that this cluster's publisher signed it for this many nodes."""
        verified = _verify(self.owner.publisher_key, signed.body, signed.signature)
        if verified.value.params.n != len(self.nodes):
            raise FormatError(
                f"The manifest is for {verified.value.params.n} nodes, and the cluster has "
                f"{len(self.nodes)}. Publish the dataset again."
            )
        return verified


@functools.lru_cache(maxsize=128)
def _verify(key: str, body: bytes, signature: bytes) -> manifest.VerifiedManifest:
    return manifest.verify(_public_key(key), body, signature)


@functools.lru_cache(maxsize=16)
def _public_key(digits: str) -> Ed25519PublicKey:
    return Ed25519PublicKey.from_public_bytes(bytes.fromhex(digits))


def serves_for(certificate: x509.Certificate, purpose: x509.ObjectIdentifier) -> bool:
    try:
        purposes = certificate.extensions.get_extension_for_class(x509.ExtendedKeyUsage).value
    except x509.ExtensionNotFound:
        return True
    return purpose in purposes


@functools.lru_cache(maxsize=16)
def _unless_for_clients_alone(roots: str) -> str:
    """A CA that the owner has retired still vouches for the clients that it enrolled."""
    return "".join(
        root.public_bytes(Encoding.PEM).decode()
        for root in certificates(roots)
        if serves_for(root, ExtendedKeyUsageOID.SERVER_AUTH)
    )


def key_id(certificate: x509.Certificate) -> bytes | None:
    try:
        found = certificate.extensions.get_extension_for_class(x509.SubjectKeyIdentifier)
    except x509.ExtensionNotFound:
        return None
    return found.value.digest


def _marks(who: str, roots: str) -> Iterator[tuple[str, object]]:
    """All by which TLS may pick a CA from a pool."""
    try:
        for root in certificates(roots):
            key = root.public_key().public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)
            yield "key", key
            # Coarser than TLS, which disregards case, spacing and the type of string.
            values = (re.sub("[^A-Za-z0-9]", "", str(each.value)).lower() for each in root.subject)
            yield "name", tuple(sorted(values))
            if identifier := key_id(root):
                yield "key id", identifier
    except (
        ValueError,
        TypeError,
        KeyError,
        UnsupportedAlgorithm,
        x509.DuplicateExtension,
        x509.UnsupportedGeneralNameType,
    ):
        raise ValueError(f"a CA of {who} is malformed. Have it make a new one.") from None
