"""A TCP port: on loopback, or anywhere with mTLS."""

import ipaddress
import ssl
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

    def ssl_context(self) -> ssl.SSLContext:
        """The same for HTTP. It trusts none of the system's CAs."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.verify_mode = ssl.CERT_REQUIRED
        try:
            context.load_verify_locations(self.callers_ca)
            context.load_cert_chain(self.certificate, self.key)
        except OSError as error:
            raise ConfigError(
                f"OpenSSL refuses --tls-cert, --tls-key or --tls-ca: {error.strerror}. Use PEM "
                "files in ASCII, with keys of P-256 or RSA-2048 at least."
            ) from None
        return context


@dataclass(frozen=True)
class Port:
    target: str
    tls: TlsFiles | None

    @classmethod
    def checked(cls, address: str, tls: TlsFiles | None) -> Self:
        host, _, port = check_address(address).rpartition(":")
        # No resolver gets to say what counts as loopback.
        host = "127.0.0.1" if host.lower() == "localhost" else host
        if tls is None and not is_loopback(host):
            raise ConfigError(
                f"{address} is not a loopback address, and the gateway sees every name and key "
                "that is asked for. Listen on 127.0.0.1, or require mTLS with --tls-cert, "
                "--tls-key and --tls-ca."
            )
        if tls:
            tls.load()
        return cls(f"{host}:{port}", tls)

    @property
    def host(self) -> str:
        return self.target.rpartition(":")[0].strip("[]")

    @property
    def number(self) -> int:
        return int(self.target.rpartition(":")[2])

    def bind(self, server: grpc.aio.Server) -> None:
        try:
            if self.tls is None:
                server.add_insecure_port(self.target)
            else:
                server.add_secure_port(self.target, self.tls.load())
        except RuntimeError:
            raise self.refusal("--listen") from None

    def refusal(self, option: str) -> ConfigError:
        return ConfigError(
            f"Cannot listen on {self.target}: it is in use, or belongs to another host. Give "
            f"{option} another address."
        )


def is_loopback(host: str) -> bool:
    if host.lower() == "localhost":
        return True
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
