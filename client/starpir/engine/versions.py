"""Which version of a dataset to read. The rules are all here, and none of them does I/O."""

from collections.abc import Sequence
from enum import StrEnum

from starpir.formats.manifest import Kind, Manifest
from starpir.scheme.params import Params

# Versions can change faster than a call completes; after this many new starts, it keeps to one.
MAX_RESTARTS = 3
# If the beacon missed a commit, a manifest older than this could cost a credit for nothing.
MASKED_CACHE_SECONDS = 60


class Survey(StrEnum):
    """What to do about the nodes that have not yet said which version they hold."""

    WAIT = "wait"
    WAIT_BRIEFLY = "wait briefly"
    CHOOSE = "choose"
    FAIL = "fail"


class VersionPolicy:
    """One call's choice. `b` and `r` are the least that the caller accepts, and `floor` is the
    highest serial that this client has used.

    `budget` is the number of nodes that may be bad: the largest 2b+r that the cluster, the caller
    or any version seen allows for. Every rule uses it, and no other.
    """

    def __init__(self, cluster: Params, b: int, r: int, floor: int = 0) -> None:
        self.budget = max(cluster.spare, 2 * b + r)
        self.floor = floor
        self.passed_over: set[bytes] = set()
        self._n, self._b, self._r = cluster.n, b, r
        self._seen: dict[bytes, Manifest] = {}
        self._restarts = 0
        self._paid = False

    def see(self, version: Manifest) -> None:
        """Takes note of a verified manifest, from wherever."""
        # A rollback signs a version again, and the later manifest counts.
        known = self._seen.get(version.version, version)
        self._seen[version.version] = max(known, version, key=lambda each: each.rank)
        b, r = max(version.params.b, self._b), max(version.params.r, self._r)
        self.budget = max(self.budget, 2 * b + r)

    def may_reuse(self, cached: Manifest, age: float) -> bool:
        """Whether to read a version that a survey chose `age` seconds ago, without another.

        That takes someone honest who will mention a newer one: the beacon, or one of the nodes
        whose answers give the result.
        """
        self.see(cached)
        if cached.kind is Kind.DELETED or not self._acceptable(cached):
            return False
        return age < MASKED_CACHE_SECONDS if cached.masked else self._n > 2 * self.budget

    def survey(
        self, offers: Sequence[Sequence[Manifest]], denied: int, pending: int, waited: bool
    ) -> Survey:
        """`offers` has an entry for each node that replied, which is empty if it holds nothing.

        `denied` nodes refused this client, `pending` ones may yet reply, and `waited` says that
        a brief wait has run out.
        """
        for offer in offers:
            for version in offer:
                self.see(version)
        found = any(self._acceptable(version) for offer in offers for version in offer)
        # A node that names a version which was passed over says nothing of the one before it.
        telling = sum(self.passed_over.isdisjoint(v.version for v in offer) for offer in offers)
        if waited or (found and telling > self.budget):
            return Survey.CHOOSE
        assured = len(offers) >= max(1, min(self._n - self.budget, self.budget + 1))
        if not pending:
            # A dataset with a smaller k can be read from fewer nodes than the cluster's K.
            return Survey.CHOOSE if assured or found else Survey.FAIL
        if denied > self.budget:
            return Survey.FAIL
        return Survey.WAIT_BRIEFLY if assured else Survey.WAIT

    def choice(self) -> Manifest | None:
        """The newest version seen that may be read. It may be a deletion."""
        acceptable = filter(self._acceptable, self._seen.values())
        return max(acceptable, key=lambda version: version.rank, default=None)

    @property
    def follows_newer(self) -> bool:
        """Whether word of a newer version ends the attempt on this one."""
        return self._restarts < MAX_RESTARTS and not self._paid and not self.passed_over

    def note_payment(self) -> None:
        self._paid = True

    def may_restart(self, tried: Manifest, lacking: int = 0) -> bool:
        """After an attempt that `lacking` nodes had no share for: whether to survey again.

        The call goes on only if the choice is then another.
        """
        if lacking > self.budget:
            self.passed_over.add(tried.version)
        self._restarts += 1
        self._paid = False
        return self._restarts <= MAX_RESTARTS

    def _acceptable(self, version: Manifest) -> bool:
        return version.serial >= self.floor and version.version not in self.passed_over
