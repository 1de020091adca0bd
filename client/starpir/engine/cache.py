"""What a client keeps of each dataset between calls."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field

from starpir.formats.history import History
from starpir.formats.manifest import VerifiedManifest
from starpir.formats.sizes import Sizes
from starpir.transport.namelist import Names


@dataclass
class CachedVersion:
    """`surveyed` is when a survey last chose it, or None once there is reason to doubt that.

    `holders` are the nodes that offered it then.
    """

    manifest: VerifiedManifest
    surveyed: float | None = None
    holders: Sequence[int] = ()
    names: Names | None = field(default=None, repr=False)
    history: History | None = field(default=None, repr=False)
    sizes: Sizes | None = field(default=None, repr=False)

    @property
    def age(self) -> float | None:
        return None if self.surveyed is None else time.monotonic() - self.surveyed


class VersionCache:
    def __init__(self) -> None:
        self._versions: dict[str, CachedVersion] = {}
        # Each dataset's last, with which the next version's is likely to begin.
        self.histories: dict[str, bytes] = {}

    def get(self, dataset: str) -> CachedVersion | None:
        return self._versions.get(dataset)

    def put(self, manifest: VerifiedManifest) -> CachedVersion:
        cached = self.get(manifest.value.name)
        if cached is None or cached.manifest != manifest:
            cached = self._versions[manifest.value.name] = CachedVersion(manifest)
        return cached

    def mention(self, manifest: VerifiedManifest) -> None:
        """Keeps a version that one server named. It may have kept quiet about a newer one."""
        cached = self.get(manifest.value.name)
        if cached is None or manifest.value.rank > cached.manifest.value.rank:
            self.put(manifest)
