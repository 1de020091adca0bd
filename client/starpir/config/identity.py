"""The roles that certificates carry."""

import functools
import re
from dataclasses import dataclass
from enum import StrEnum

from cryptography import x509

# A certificate with less time left needs a person.
EXPIRY_WARNING_SECONDS = 14 * 86400


class Role(StrEnum):
    CLIENT = "client"
    NODE = "node"
    PUBLISHER = "publisher"
    BEACON = "beacon"


_URI = re.compile(
    r"spiffe://starpir/(publisher|beacon|node/[1-9][0-9]{0,2}|client/[A-Za-z0-9][\w.-]{0,63})",
    re.ASCII,
)


@dataclass(frozen=True)
class Identity:
    """A role, with a client's name or a node's number."""

    role: Role
    name: str = ""

    @staticmethod
    @functools.lru_cache(maxsize=256)
    def node(number: int) -> "Identity":
        return Identity(Role.NODE, str(number))

    @classmethod
    def claimed_by(cls, certificate: x509.Certificate) -> "Identity | None":
        """What the certificate says. Only the description can tell whether to believe it."""
        try:
            names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName)
        except (x509.ExtensionNotFound, x509.DuplicateExtension, ValueError):
            return None
        uris = names.value.get_values_for_type(x509.UniformResourceIdentifier)
        if len(uris) != 1 or not (match := _URI.fullmatch(uris[0])):
            return None
        role, _, name = match[1].partition("/")
        return cls(Role(role), name)

    @property
    def uri(self) -> str:
        return f"spiffe://starpir/{self.role}/{self.name}".rstrip("/")

    @property
    def server_name(self) -> str:
        """The DNS name that callers pin, whatever the address they dial."""
        return f"{self.role}-{self.name}.starpir" if self.name else f"{self.role}.starpir"

    def __str__(self) -> str:
        return f"{self.role} {self.name}".rstrip()


BEACON = Identity(Role.BEACON)
PUBLISHER = Identity(Role.PUBLISHER)
