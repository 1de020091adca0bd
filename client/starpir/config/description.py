"""cluster.toml: the public description that tells every party whom to trust."""

import functools
from typing import Annotated, Self

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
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
    except ValueError:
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
        seen: dict[bytes | str, str] = {}
        for root in certificates(self.owner.root):
            seen[_key_of(root)] = "the owner"
        for number in range(1, self.params.n + 1):
            node, who = self.nodes[number - 1], f"node {number}"
            for root in certificates(node.root):
                if (other := seen.setdefault(_key_of(root), who)) != who:
                    raise ValueError(
                        f"{who} has the same CA key as {other}, so one party could speak for "
                        "both. Each operator must make its own with `starpir operator`."
                    )
            if (other := seen.setdefault(node.address.lower(), who)) != who:
                raise ValueError(f"{who} has the address of {other}. Give each its own.")
        return self

    @functools.cached_property
    def params(self) -> Params:
        given = self.parameters
        return Params(len(self.nodes), given.k, given.t, given.b, given.r)

    @property
    def numbers(self) -> range:
        return range(1, len(self.nodes) + 1)

    @property
    def publisher_key(self) -> Ed25519PublicKey:
        return Ed25519PublicKey.from_public_bytes(bytes.fromhex(self.owner.publisher_key))

    @property
    def ticket_key(self) -> Ed25519PublicKey:
        return Ed25519PublicKey.from_public_bytes(bytes.fromhex(self.beacon.ticket_key))

    def roots_for(self, identity: Identity) -> str:
        """The only CAs that may assert `identity`; empty for a node that does not exist."""
        if identity.role is not Role.NODE:
            return self.owner.root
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
    return manifest.verify(Ed25519PublicKey.from_public_bytes(bytes.fromhex(key)), body, signature)


def _key_of(certificate: x509.Certificate) -> bytes:
    return certificate.public_key().public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)
