"""Who is calling, judged by certificate at every call rather than once per connection."""

import contextvars
import functools
from collections.abc import Callable, Container
from datetime import UTC, datetime

from cryptography import x509

from starpir.config.identity import Identity, Role
from starpir.config.party import Credentials, Party, date_problem
from starpir.errors import DeniedError

Rule = Callable[[Identity], bool]

CALLER: contextvars.ContextVar[Identity] = contextvars.ContextVar("caller")


def roles(*allowed: Role) -> Rule:
    return lambda caller: caller.role in allowed


class Authenticator:
    def __init__(self, party: Party, revoked: Container[str]) -> None:
        self._party = party
        self._revoked = revoked

    def identify(self, certificate_pem: bytes) -> Identity:
        return self._judge(self._party.current(), certificate_pem)

    def identify_again(self, certificate_pem: bytes) -> Identity:
        """For each reply of a long call. Those that leave together share one look at the files."""
        return self._judge(self._party.current(max_age=0.02), certificate_pem)

    def _judge(self, trust: Credentials, certificate_pem: bytes) -> Identity:
        certificate, identity = _identify(trust, certificate_pem)
        if identity is None:
            raise DeniedError(
                "The certificate names no role, or its CA may not assert that role. Use one from "
                "the CA that the cluster's description lists for you."
            )
        if problem := date_problem(certificate, datetime.now(UTC)):
            raise DeniedError(f"The certificate of {identity} {problem}")
        self.check_standing(identity)
        return identity

    @property
    def fingerprint(self) -> str:
        """Of the description that callers are judged by."""
        return self._party.description.fingerprint

    def check_standing(self, identity: Identity) -> None:
        if identity.role is Role.CLIENT and identity.name in self._revoked:
            raise DeniedError(f"The client '{identity.name}' is revoked. Ask the owner.")


@functools.lru_cache(maxsize=1024)
def _identify(trust: Credentials, pem: bytes) -> tuple[x509.Certificate, Identity | None]:
    try:
        certificate = x509.load_pem_x509_certificate(pem)
    except ValueError:
        raise DeniedError("The call carries no readable certificate. Use mTLS.") from None
    # TLS accepted any CA of the bundle for any name. This is where the two are tied together.
    return certificate, trust.description.identify(certificate)
