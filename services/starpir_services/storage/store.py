"""What the servicers need of a node's storage, whether it is one disk or several pods."""

from collections.abc import AsyncGenerator, AsyncIterator
from dataclasses import dataclass
from typing import Protocol

from starpir.field import Bytes
from starpir.formats.manifest import VerifiedManifest
from starpir.formats.shape import Shape
from starpir.transport.holdings import Holding
from starpir.v1.publishing_pb2 import AbortRequest, StageHeader, StageRequest
from starpir_services.runtime.claims import Claim, Committed


@dataclass(frozen=True)
class SlotRange:
    first_slot: int
    slot_count: int
    share_bytes: int


class ShareReader(Protocol):
    """One version's share, and the newest version of its dataset."""

    slots: SlotRange
    newest: VerifiedManifest

    def answer(self, client: str, shape: Shape, query: Bytes) -> AsyncGenerator[Bytes]:
        """The unmasked answer to a query (rows, slots, L): one writable array for each chunk."""

    def names(self) -> AsyncGenerator[bytes]: ...

    def history(self, start: int) -> AsyncGenerator[bytes]: ...

    def widths(self) -> AsyncGenerator[bytes]: ...

    async def read(self, offset: int, length: int) -> bytes: ...


class ShareStore(Protocol):
    async def newest(self, dataset: str) -> VerifiedManifest | None: ...

    async def listing(self) -> list[Holding]: ...

    async def versions_of(self, dataset: str) -> list[Holding]:
        """Every version that is served, oldest first."""

    async def open(self, manifest: VerifiedManifest) -> ShareReader:
        """Commits the version if it is staged: the publisher signs only what it has staged."""

    async def stage(
        self,
        header: StageHeader,
        messages: AsyncIterator[StageRequest],
        base: VerifiedManifest | None,
    ) -> None:
        """`messages` starts with the one that carries `header`, and ends with the trailer's.

        The header's permit is verified. Without one, no share or committed version is touched.
        `base` is that of the header's patch.
        """

    async def commit(self, manifest: VerifiedManifest, claim: Claim | None) -> Committed: ...

    async def abort(self, request: AbortRequest) -> None:
        """The request's permit is verified."""
