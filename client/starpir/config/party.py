"""A party's own files: its configuration, certificate and key."""

import logging
import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Self, TypedDict

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.serialization import load_pem_private_key
from pydantic import Field, PrivateAttr

from starpir.config.description import Description
from starpir.config.identity import Identity, Role
from starpir.config.reader import Document, RelativePath, Size
from starpir.config.serials import NOWHERE
from starpir.config.sources import (
    STATE_VARIABLE,
    File,
    Source,
    Value,
    environment_values,
    in_environment,
)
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
    # Takes the place of the three files.
    _values: Sequence[Value] = PrivateAttr(default=())

    @property
    def sources(self) -> Sequence[Source]:
        return self._values or [File(path) for path in (self.cluster, self.certificate, self.key)]


class Settings(TypedDict, total=False):
    """The settings of client.toml, for a client that has no such file.

    min_t, min_b, min_r: the least trust that a request may have.
    timeout: seconds for a call, 30 by default.
    cover: the default for the option of that name, in bytes or as a size such as "64KiB".
    state: a folder that records the versions used, so that no later client goes below them.
    spool: a folder for large downloads, in place of the system's temporary one.
    """

    min_t: int | None
    min_b: int
    min_r: int
    timeout: float
    cover: int | str
    state: str | os.PathLike[str] | None
    spool: str | os.PathLike[str] | None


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

    @classmethod
    def find(cls, path: str | os.PathLike[str] | None) -> Self:
        """From `path`, or else STARPIR_CONFIG, or else the credentials in the environment."""
        if not (path is None or isinstance(path, str | os.PathLike)):
            raise ConfigError(
                f"A client takes the path of client.toml, not a {type(path).__name__}. For "
                "credentials in memory, use from_credentials."
            )
        if "\n" in str(path):
            # The error for a missing file would quote it, and it may be a key.
            raise ConfigError(
                "A client takes the path of client.toml, and this has several lines. For a file's "
                "contents, use from_credentials."
            )
        if not (path or os.environ.get("STARPIR_CONFIG")) and in_environment():
            return cls.from_environment({})
        return cls.load(config_path(path, "client/client.toml"))

    @classmethod
    def from_environment(cls, settings: Mapping[str, object]) -> Self:
        state = os.environ.get(STATE_VARIABLE) or None
        return cls.from_values(environment_values(), {"state": state, **settings})

    @classmethod
    def from_values(cls, values: Sequence[Value], settings: Mapping[str, object]) -> Self:
        """`values` are the description, the certificate and the key."""
        if unknown := settings.keys() - Settings.__optional_keys__:
            raise ConfigError(
                f"There is no setting {min(unknown)!r}. The settings are "
                f"{', '.join(sorted(Settings.__optional_keys__))}."
            )
        given = {name: value for name, value in settings.items() if value is not None}
        config = cls.checked(given, "The settings", Path.cwd())
        if "state" not in given:
            config = config.model_copy(update={"state": NOWHERE})
        config._values = tuple(values)
        return config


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
        self._sources = config.sources
        self._looked = time.monotonic()
        self._stamp = self._read_stamp()
        self.credentials = _load(*self._sources)

    def current(self, max_age: float = 0) -> Credentials:
        """Looks at the files, unless it has within `max_age` seconds. Call it before each job."""
        if (now := time.monotonic()) < self._looked + max_age:
            return self.credentials
        self._looked = now
        stamp = self._read_stamp()
        if stamp != self._stamp:
            self._stamp = stamp
            try:
                fresh = _load(*self._sources)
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

    def _read_stamp(self) -> list[object]:
        return [source.stamp() for source in self._sources]


def _load(cluster: Source, chain: Source, key: Source) -> Credentials:
    description = Description.parse(cluster.read(), str(cluster), hint=cluster.hint)
    chain_pem, key_pem = chain.read().encode(), key.read().encode()
    try:
        certificate = x509.load_pem_x509_certificate(chain_pem)
    except ValueError:
        raise ConfigError(f"{chain} is not a PEM certificate. {chain.hint}") from None
    try:
        public = load_pem_private_key(key_pem, None).public_key()
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise ConfigError(f"{key} is not an unencrypted PEM key. {key.hint}") from None
    if public != certificate.public_key():
        raise ConfigError(f"{key} is not the key of {chain}. Use a matching pair.")
    identity = description.identify(certificate)
    if identity is None:
        raise ConfigError(
            f"{chain} was not issued by the CA that {cluster} trusts for its "
            "role. Check that both belong to the same cluster."
        )
    return Credentials(description, identity, certificate, chain_pem, key_pem)
