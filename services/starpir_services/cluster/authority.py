"""A party's own certificate authority, and the certificates that it issues."""

import ipaddress
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Self

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from starpir import files
from starpir.config.identity import Identity, Role
from starpir.config.reader import read_text
from starpir.errors import ConfigError, InputError

LEAF_DAYS = 365
_ROOT_DAYS = 3650
# So that a clock a little behind accepts a new certificate.
_BACKDATE = timedelta(minutes=10)


def new_key() -> ec.EllipticCurvePrivateKey:
    """P-256, because gRPC's TLS cannot complete a handshake with Ed25519."""
    return ec.generate_private_key(ec.SECP256R1())


def write_key(path: Path, key: ec.EllipticCurvePrivateKey) -> None:
    form = (serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8)
    files.write_whole(path, key.private_bytes(*form, serialization.NoEncryption()), 0o600)


def read_key(path: Path) -> ec.EllipticCurvePrivateKey:
    text = read_text(path)
    try:
        key = serialization.load_pem_private_key(text.encode(), None)
    except (ValueError, TypeError):
        key = None
    if not isinstance(key, ec.EllipticCurvePrivateKey):
        raise ConfigError(f"{path} is not an unencrypted P-256 key. Restore it from a backup.")
    return key


def pem(item: x509.Certificate | x509.CertificateSigningRequest) -> bytes:
    return item.public_bytes(serialization.Encoding.PEM)


def read_certificate(path: Path) -> x509.Certificate:
    text = read_text(path)
    try:
        return x509.load_pem_x509_certificate(text.encode())
    except ValueError:
        raise ConfigError(f"{path} is not a PEM certificate. Check the path.") from None


def subject(name: str) -> x509.Name:
    # TLS may take a common name for a host name. With a space in it, it can match none.
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, f"starpir {name}"[:64])])


@dataclass(frozen=True)
class Authority:
    key: ec.EllipticCurvePrivateKey
    certificate: x509.Certificate

    @classmethod
    def create(cls, holder: str) -> Self:
        key = new_key()
        identifier = x509.SubjectKeyIdentifier.from_public_key(key.public_key())
        name = subject(f"CA of {holder} {identifier.digest[:4].hex()}")
        certificate = (
            _builder(name, name, key.public_key(), _ROOT_DAYS, datetime.now(UTC))
            .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
            .add_extension(_usage(signs_certificates=True), critical=True)
            .sign(key, hashes.SHA256())
        )
        return cls(key, certificate)

    @classmethod
    def load(cls, folder: Path) -> Self:
        key, certificate = read_key(folder / "ca.key"), read_certificate(folder / "ca.crt")
        if key.public_key() != certificate.public_key():
            raise ConfigError(f"ca.key and ca.crt in {folder} do not match. Restore them.")
        return cls(key, certificate)

    def save(self, folder: Path) -> None:
        write_key(folder / "ca.key", self.key)
        files.write_whole(folder / "ca.crt", pem(self.certificate))

    def issue(
        self,
        identity: Identity,
        key: ec.EllipticCurvePublicKey,
        hosts: Iterable[str] = (),
        days: int = LEAF_DAYS,
        start: datetime | None = None,
    ) -> x509.Certificate:
        """`hosts` serve general tools such as grpcurl; starpir pins the role's name instead."""
        if not 1 <= days <= _ROOT_DAYS:
            raise InputError(f"A certificate lasts 1 to {_ROOT_DAYS} days, not {days}.")
        names: list[x509.GeneralName] = [x509.UniformResourceIdentifier(identity.uri)]
        purposes = [ExtendedKeyUsageOID.CLIENT_AUTH]
        if identity.role in (Role.NODE, Role.BEACON):
            purposes.append(ExtendedKeyUsageOID.SERVER_AUTH)
            names += map(_host_name, dict.fromkeys([identity.server_name, *hosts]))
        issuer = x509.AuthorityKeyIdentifier.from_issuer_public_key(self.key.public_key())
        return (
            _builder(
                subject(str(identity)),
                self.certificate.subject,
                key,
                days,
                start or datetime.now(UTC),
            )
            .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
            .add_extension(_usage(signs_certificates=False), critical=True)
            .add_extension(x509.ExtendedKeyUsage(purposes), critical=False)
            .add_extension(x509.SubjectAlternativeName(names), critical=False)
            .add_extension(issuer, critical=False)
            .sign(self.key, hashes.SHA256())
        )

    def limited_to_clients(self, root: x509.Certificate) -> x509.Certificate:
        """Another CA's name and key, in a certificate that vouches for no server or publisher.

        That takes no key of the other's: nobody checks the signature of a trusted root.
        """
        builder = (
            x509.CertificateBuilder()
            .subject_name(root.subject)
            .issuer_name(root.subject)
            .public_key(root.public_key())
            .serial_number(x509.random_serial_number())
            .not_valid_before(root.not_valid_before_utc)
            .not_valid_after(root.not_valid_after_utc)
            .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH]), critical=False)
        )
        for extension in root.extensions:
            if not isinstance(extension.value, x509.ExtendedKeyUsage):
                builder = builder.add_extension(extension.value, extension.critical)
        return builder.sign(self.key, hashes.SHA256())

    def equip(
        self, folder: Path, identity: Identity, hosts: Iterable[str] = (), days: int = LEAF_DAYS
    ) -> x509.Certificate:
        """Writes a new tls.key and tls.crt."""
        key = new_key()
        certificate = self.issue(identity, key.public_key(), hosts, days)
        write_key(folder / "tls.key", key)
        files.write_whole(folder / "tls.crt", pem(certificate))
        return certificate


def _builder(
    name: x509.Name, issuer: x509.Name, key: ec.EllipticCurvePublicKey, days: int, start: datetime
) -> x509.CertificateBuilder:
    return (
        x509.CertificateBuilder()
        .subject_name(name)
        .issuer_name(issuer)
        .public_key(key)
        .serial_number(x509.random_serial_number())
        .not_valid_before(start - _BACKDATE)
        .not_valid_after(start + timedelta(days=days))
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key), critical=False)
    )


def _usage(signs_certificates: bool) -> x509.KeyUsage:
    return x509.KeyUsage(
        digital_signature=not signs_certificates,
        key_cert_sign=signs_certificates,
        crl_sign=signs_certificates,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        encipher_only=False,
        decipher_only=False,
    )


def _host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host)
