"""A party's own files: its configuration, certificate and key."""

import logging
import os
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.serialization import load_pem_private_key
from pydantic import Field

from starpir.config.description import Description
from starpir.config.identity import Identity, Role
from starpir.config.reader import Document, RelativePath, Size, read_text
from starpir.errors import ConfigError, DeniedError
from starpir.text import moment

_log = logging.getLogger("starpir")


def config_path(given: str | os.PathLike[str] | None, example: str) -> Path:
    if path := given or os.environ.get("STARPIR_CONFIG"):
        return Path(path)
    raise ConfigError(
        f"No configuration was given. Pass --config DIR/{example} or set STARPIR_CONFIG; "
        "`starpir init DIR` makes one."
    )


class PartyConfig(Document):
    cluster: RelativePath = Path("cluster.toml")
    certificate: RelativePath = Path("tls.crt")
    key: RelativePath = Path("tls.key")


class ClientConfig(PartyConfig):
    # Without min_t, the floor is the t of the cluster's description.
    min_t: int | None = Field(default=None, ge=1)
    min_b: int = Field(default=0, ge=0)
    min_r: int = Field(default=0, ge=0)
    timeout: float = Field(default=30, gt=0, le=1e6)
    state: RelativePath = Path("state")
    spool: RelativePath | None = None
    # 0 hides each file among all of its folder.
    cover: Size = 0


@dataclass(frozen=True, eq=False)
class Credentials:
    """A consistent reading of the three files."""

    description: Description
    identity: Identity
    certificate: x509.Certificate
    chain_pem: bytes = field(repr=False)
    key_pem: bytes = field(repr=False)

    def check_dates(self) -> None:
        """TLS reports a bad certificate of our own only as a closed socket, so look first."""
        if problem := date_problem(self.certificate, datetime.now(UTC)):
            raise ConfigError(f"The certificate of {self.identity} {problem}")


def date_problem(certificate: x509.Certificate, now: datetime) -> str | None:
    if now > certificate.not_valid_after_utc:
        return (
            f"expired on {moment(certificate.not_valid_after_utc)}, and this clock reads "
            f"{moment(now)}. Renew it, or correct the clock."
        )
    if now < certificate.not_valid_before_utc:
        return (
            f"is not valid until {moment(certificate.not_valid_before_utc)}, and this clock "
            f"reads {moment(now)}. Correct the clock here or where it was issued."
        )
    return None


class Party:
    """Credentials that follow their files, so that rotation needs no restart."""

    def __init__(self, config: PartyConfig) -> None:
        self._config = config
        self._paths = [str(path) for path in (config.cluster, config.certificate, config.key)]
        self._stamp = self._read_stamp()
        self.credentials = _load(config)

    def current(self) -> Credentials:
        """Looks at the files. Call it at the start of each piece of work."""
        stamp = self._read_stamp()
        if stamp != self._stamp:
            self._stamp = stamp
            try:
                fresh = _load(self._config)
                if fresh.identity != self.credentials.identity:
                    raise ConfigError(f"The new certificate names {fresh.identity}.")
                self.credentials = fresh
            except ConfigError as error:
                # A key and its certificate cannot be replaced in one step.
                _log.warning("Keeping the previous credentials. %s", error)
        return self.credentials

    def require(self, role: Role, example: str) -> Identity:
        identity = self.credentials.identity
        if identity.role is not role:
            raise DeniedError(
                f"This takes the certificate of a {role}, and the configuration has that of "
                f"{identity}. Use DIR/{example}."
            )
        return identity

    @property
    def description(self) -> Description:
        return self.credentials.description

    def _read_stamp(self) -> list[tuple[int, int, int]] | None:
        try:
            found = list(map(os.stat, self._paths))
        except OSError:
            return None
        return [(each.st_ino, each.st_mtime_ns, each.st_size) for each in found]


def _load(config: PartyConfig) -> Credentials:
    description = Description.load(config.cluster)
    chain, key = read_text(config.certificate).encode(), read_text(config.key).encode()
    try:
        certificate = x509.load_pem_x509_certificate(chain)
    except ValueError:
        raise ConfigError(f"{config.certificate} is not a PEM certificate. Restore it.") from None
    try:
        public = load_pem_private_key(key, None).public_key()
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise ConfigError(f"{config.key} is not an unencrypted PEM key. Restore it.") from None
    if public != certificate.public_key():
        raise ConfigError(
            f"{config.key} is not the key of {config.certificate}. Use a matching pair."
        )
    identity = description.identify(certificate)
    if identity is None:
        raise ConfigError(
            f"{config.certificate} was not issued by the CA that {config.cluster} trusts for its "
            "role. Check that both belong to the same cluster."
        )
    return Credentials(description, identity, certificate, chain, key)
