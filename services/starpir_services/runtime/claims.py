"""A publisher's signed word that it is about to commit a version that builds on another.

Of two versions with one parent, the higher rank wins. Each publisher has the nodes record its
claim before it signs. The higher one then either finds the lower one committed and stops, or is
on record when the lower one commits, which tells that one that it lost.
"""

from dataclasses import dataclass, field

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from starpir.errors import FormatError
from starpir.formats import tags
from starpir.formats.manifest import VerifiedManifest
from starpir.v1 import publishing_pb2 as pb

Rank = tuple[int, int, bytes]

# For each dataset, on one server.
MAX_CLAIMS = 16


@dataclass(frozen=True, order=True)
class Claim:
    rank: Rank
    parent: Rank
    signature: bytes = field(repr=False)

    @property
    def version(self) -> bytes:
        return self.rank[2]

    def overrides(self, rank: Rank) -> bool:
        """Whether it would replace that version without building on it."""
        return self.parent < rank < self.rank

    def message(self) -> pb.Claim:
        version, parent = (
            pb.VersionRank(serial=serial, created_unix_nanos=created, id=version)
            for serial, created, version in (self.rank, self.parent)
        )
        return pb.Claim(version=version, parent=parent, signature=self.signature)


@dataclass(frozen=True)
class Committed:
    """A server's newest version of a dataset after a commit, and its latest claims."""

    newest: VerifiedManifest
    claims: frozenset[Claim]


def sign(key: Ed25519PrivateKey, dataset: str, rank: Rank, parent: Rank) -> Claim:
    return Claim(rank, parent, key.sign(tags.frame(*_fields(dataset, rank, parent))))


def verify(key: Ed25519PublicKey, dataset: str, message: pb.Claim) -> Claim:
    rank, parent = (
        (each.serial, each.created_unix_nanos, each.id)
        for each in (message.version, message.parent)
    )
    if not tags.signed_by(key, message.signature, *_fields(dataset, rank, parent)):
        raise FormatError("The claim does not carry the publisher's signature.", "signature")
    return Claim(rank, parent, message.signature)


def _fields(dataset: str, *ranks: Rank) -> list[bytes]:
    fields = [tags.CLAIM, dataset.encode()]
    for serial, created, version in ranks:
        fields += [tags.u64(serial), tags.u64(created), version]
    return fields
