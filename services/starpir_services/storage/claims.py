"""The claims that a node has heard. They matter for moments, so memory is enough."""

import time

from starpir.formats.manifest import Manifest
from starpir_services.runtime.claims import MAX_CLAIMS, Claim

_RESERVED_SECONDS = 60


class ClaimRecord:
    def __init__(self) -> None:
        self._claims: dict[str, dict[Claim, float]] = {}

    def of(self, dataset: str) -> frozenset[Claim]:
        return frozenset(self._claims.get(dataset, ()))

    def add(self, dataset: str, claim: Claim) -> None:
        claims = self._claims.setdefault(dataset, {})
        claims.setdefault(claim, time.monotonic())
        if len(claims) > MAX_CLAIMS:
            del claims[min(claims)]

    def withdraw(self, version: bytes) -> None:
        for claims in self._claims.values():
            for claim in [each for each in claims if each.version == version]:
                del claims[claim]

    def reserves(self, held: Manifest) -> bool:
        """Whether a rollback to the version is under way, so that its share must stay."""
        since = time.monotonic() - _RESERVED_SECONDS
        return any(
            claim.version == held.version and claim.rank > held.rank and at > since
            for claim, at in self._claims.get(held.name, {}).items()
        )
