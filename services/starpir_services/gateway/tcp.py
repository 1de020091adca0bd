"""A TCP port: on loopback, or anywhere with mTLS."""

import ipaddress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import grpc
from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.serialization import load_pem_private_key

from starpir.config.reader import check_address, read_text
from starpir.errors import ConfigError
from starpir.text import printable


@dataclass(frozen=True)
class TlsFiles:
    certificate: Path
    key: Path
    callers_ca: Path

    def load(self) -> grpc.ServerCredentials:
        """Checks the files first, since gRPC would only say that it cannot bind."""
        chain, leaf = _certificates(self.certificate)
        roots, _ = _certificates(self.callers_ca)
        key, shown = read_text(self.key).encode(), printable(str(self.key))
        try:
            public = load_pem_private_key(key, None).public_key()
        except (ValueError, TypeError, UnsupportedAlgorithm):
            public = None
        if not isinstance(public, ec.EllipticCurvePublicKey | rsa.RSAPublicKey):
            raise ConfigError(f"{shown} is not an unencrypted ECDSA or RSA key in PEM. Use one.")
        if public != leaf.public_key():
            raise ConfigError(f"{shown} is not the key of --tls-cert. Use a matching pair.")
        return grpc.ssl_server_credentials([(key, chain)], roots, require_client_auth=True)


@dataclass(frozen=True)
class Port:
    target: str
    tls: grpc.ServerCredentials | None

    @classmethod
    def checked(cls, address: str, tls: TlsFiles | None) -> Self:
        host, _, port = check_address(address).rpartition(":")
        # No resolver gets to say what counts as loopback.
        host = "127.0.0.1" if host.lower() == "localhost" else host
        if tls is None and not _is_loopback(host):
            raise ConfigError(
                f"{address} is not a loopback address, and the gateway sees every name and key "
                "that is asked for. Listen on 127.0.0.1, or require mTLS with --tls-cert, "
                "--tls-key and --tls-ca."
            )
        return cls(f"{host}:{port}", tls.load() if tls else None)

    def bind(self, server: grpc.aio.Server) -> None:
        try:
            if self.tls is None:
                server.add_insecure_port(self.target)
            else:
                server.add_secure_port(self.target, self.tls)
        except RuntimeError:
            raise ConfigError(
                f"Cannot listen on {self.target}: it is in use, or belongs to another host. Give "
                "--listen another address."
            ) from None


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False


def _certificates(path: Path) -> tuple[bytes, x509.Certificate]:
    """The file's text, and its first certificate."""
    pem = read_text(path).encode()
    try:
        return pem, x509.load_pem_x509_certificates(pem)[0]
    except ValueError:
        raise ConfigError(
            f"{printable(str(path))} holds no PEM certificate. Check the path."
        ) from None
